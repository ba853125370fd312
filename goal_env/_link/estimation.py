"""Estimating a link from slots of experience.

Only the link's form is taken as known: its sizes, the kind of age, the delay, which channel state
the sender sees, the kind of receiver, and what a sample costs. No probability, cost or penalty is
read from it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from goal_env._core.state import State
from goal_env._link.parts import Age, Battery, Channel
from goal_env._link.pulled_estimation import PulledCounts
from goal_env._link.scenario import Scenario, field_sizes, pulls
from goal_env._link.state import LinkState
from goal_env._support.matrices import largest_class
from goal_env._support.types import Array, Record


class LinkEstimate:
    """This counts what happens on links of one kind, and estimates their scenario from that."""

    def __init__(self, link: Scenario) -> None:
        known = ("budget", "sample_cost", "delay", "mode", "receiver")
        self._form = {key: getattr(link, key) for key in known}
        self._pulled = PulledCounts(link) if pulls(link) else None
        self._sizes = sizes = {"age": 1, "channel": 1, "battery": 1} | dict(field_sizes(link))
        self._age_kind = link.age and link.age.kind
        self._known = link.channel and link.channel.known
        n = sizes["source"]
        channels = sizes["channel"]
        self._moves = np.zeros((n, n))
        self._channel_moves = np.zeros((channels, channels))
        self._packets = np.zeros((channels, 2))  # The columns count lost and delivered ones.
        self._harvests = np.zeros(2)  # These count slots without a harvest, and with one.
        self._costs_seen = np.full((n, n, sizes["age"]), np.nan)

    def add(
        self, before: State, asked: Array, after: State, cost: Array, delivered: Array | None
    ) -> None:
        """Count a batch of slots, in which the agent `asked` to send or did not.

        `delivered` is None where it has to be told from the states.
        """
        before, after = (LinkState(*np.broadcast_arrays(*state)) for state in (before, after))
        capacity = self._sizes["battery"] - 1
        sent = asked & (before.battery > 0) if capacity else asked
        informative = sent  # These are the packets whose outcome is known.
        if delivered is None and self._age_kind == "information" and self._sizes["age"] > 2:
            delivered = sent & (after.age == 1)
        elif delivered is None and "sample" in self._sizes:
            delivered = sent & (after.sample_age == 1)
        elif delivered is None:
            delivered = after.estimate != before.estimate
            informative = sent & (before.source != before.estimate)
        np.add.at(self._channel_moves, (before.channel, after.channel), 1)
        channel = (before if self._known == "current" else after).channel
        np.add.at(self._packets, (channel[informative], delivered[informative].astype(int)), 1)
        room = before.battery - sent < capacity
        np.add.at(self._harvests, (after.battery - before.battery + sent)[room & (capacity > 0)], 1)
        if self._pulled is not None:
            self._pulled.add(before, after, cost, delivered)
            return
        np.add.at(self._moves, (before.source, after.source), 1)
        # The cost is that of the next state, or without a delay, of this one after the delivery.
        costed = after if self._form["delay"] else before._replace(age=before.age * ~delivered)
        acted_on = np.where(delivered, before.source, before.estimate)
        if self._form["delay"] or self._form["receiver"] == "hold":
            acted_on = after.estimate
        self._costs_seen[costed.source, acted_on, costed.age] = cost

    def scenario(self) -> Scenario:
        """Return the scenario that the counts so far suggest."""
        success = (self._packets[:, 1] + 0.5) / (self._packets.sum(axis=1) + 1)
        moves = self._moves if self._pulled is None else self._pulled.moves()
        chain = _likeliest_chain(moves)
        cost, penalty = _cost_and_penalty(self._costs_seen)
        if self._pulled is not None:
            cost = self._pulled.cost(chain)
        else:
            chain = _pooled_stays(chain, moves.sum(axis=1))
            if self._form["receiver"] == "guess":  # It must not be expected to act as it never has.
                cost[:, np.isnan(self._costs_seen).all(axis=(0, 2))] = cost.max()
        parts: Record = {}
        if self._age_kind:
            parts["age"] = Age(self._age_kind, self._sizes["age"] - 1, penalty)
        if self._known:
            parts["channel"] = Channel(_likeliest_chain(self._channel_moves), success, self._known)
        else:
            parts["success_prob"] = success[0]
        if capacity := self._sizes["battery"] - 1:
            parts["battery"] = Battery(
                capacity, (self._harvests[1] + 0.5) / (self._harvests.sum() + 1)
            )
        return Scenario(chain, cost, **self._form, **parts)


def _likeliest_chain(counts: Array) -> Array:
    """Return the likeliest chain, made aperiodic, with any cut-off states joined faintly to it."""
    counts = counts + 0.01 * np.eye(len(counts))
    moves = counts - np.diag(np.diag(counts))
    core = largest_class(moves) if moves.any() else np.arange(len(counts)) == 0
    hub = np.flatnonzero(core)[counts.sum(axis=1)[core].argmax()]
    counts[~core, hub] += 0.5
    counts[hub, ~core] += 0.5 / len(counts)
    return counts / counts.sum(axis=1, keepdims=True)


def _pooled_stays(chain: Array, visits: Array) -> Array:
    """Draw each state's probability of moving towards the mean, as far as noise explains their
    spread.

    That is empirical Bayes. On a sticky source, a row has only a few moves to go by.
    """
    leave = 1 - np.diag(chain)
    total = visits.sum()
    mean = visits @ leave / max(total, 1)
    if not 0 < mean < 1 or not leave.all():
        return chain
    noise = mean * (1 - mean) / np.maximum(visits, 1)
    spread = max(visits @ ((leave - mean) ** 2 - noise) / total, 0)
    pooled = mean + (leave - mean) * spread / (spread + noise)
    return (chain - np.diag(np.diag(chain))) * (pooled / leave)[:, None] + np.diag(1 - pooled)


def _cost_and_penalty(costs_seen: Array) -> tuple[Array, Array]:
    """Return C[i, j] and f[i, j, Δ] that give each cost seen, and fill gaps as C[i, j]·f(Δ)."""
    n, _, ages = costs_seen.shape
    seen = ~np.isnan(costs_seen)
    i, j, age = np.nonzero(seen & (costs_seen != 0))
    cost = np.where(seen.any(axis=2), 0.0, np.nan)
    by_age = np.ones(ages)
    if len(i):
        # Least squares fits log |cost| as a term for the pair plus a term for the age.
        columns = np.concatenate([i * n + j, n * n + age])
        rows = np.tile(np.arange(len(i)), 2)
        design = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(i), n * n + ages))
        terms = np.exp(lsqr(design, np.log(abs(costs_seen[i, j, age])), atol=1e-12, btol=1e-12)[0])
        cost[i, j] = np.sign(costs_seen[i, j, age]) * terms[i * n + j]
        by_age = _interpolated_penalty(np.unique(age), terms[n * n :])
    wrong = ~np.eye(n, dtype=bool)
    # A wrong pair gets a high guess, so that the agent does not linger where it knows nothing.
    for pairs, quantile, fallback in ((wrong, 0.75, 1.0), (~wrong, 0.5, 0.0)):
        known = cost[pairs & ~np.isnan(cost)]
        cost[pairs & np.isnan(cost)] = np.quantile(known, quantile) if len(known) else fallback
    with np.errstate(all="ignore"):
        penalty = np.where(seen & (cost != 0)[..., None], costs_seen / cost[..., None], by_age)
    return (cost, np.maximum(penalty, 0)) if ages > 1 else (cost * penalty[..., 0], penalty)


def _interpolated_penalty(known: Array, weights: Array) -> Array:
    """Extend a penalty from the `known` ages: straight between them, and by a power distribution
    beyond.
    """
    ages = np.arange(len(weights))
    filled = np.interp(ages, known, weights[known])
    last = known[-1]
    middle = known[len(known) // 2]
    if 0 < middle < last:
        power = np.log(weights[last] / weights[middle]) / np.log(last / middle)
        filled[last:] = weights[last] * (ages[last:] / last) ** np.clip(power, 0, 4)
    if known[0] > 0:
        filled[: known[0]] *= ages[: known[0]] / known[0]
    return filled
