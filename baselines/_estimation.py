"""Estimating a link from slots of experience.

Only the link's form is taken as known: its sizes, the kind of age, the delay, which channel state
the sender sees, and what a sample costs. No probability, cost or penalty is read from it.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from goal_env._model.matrices import largest_class
from goal_env._model.parts import Age, Battery, Channel
from goal_env._model.scenario import Scenario, state_space
from goal_env._model.state import State
from goal_env._types import Array


class LinkEstimate:
    """Counts what happens on links of one kind."""

    def __init__(self, link: Scenario) -> None:
        self._form = {key: getattr(link, key) for key in ("budget", "sample_cost", "delay")}
        self._sizes = sizes = {"age": 1, "channel": 1, "battery": 1} | state_space(link).sizes
        self._age_kind = link.age and link.age.kind
        self._known = link.channel and link.channel.known
        n, channels = sizes["source"], sizes["channel"]
        self._moves, self._channel_moves = np.zeros((n, n)), np.zeros((channels, channels))
        self._packets = np.zeros((channels, 2))  # lost and delivered
        self._harvests = np.zeros(2)
        self._charges = np.full((n, n, sizes["age"]), np.nan)

    def add(self, before: State, asked: Array, after: State, charge: Array, delivered: Any) -> None:
        """`delivered` is None where it has to be told from the states."""
        before, after = (State(*np.broadcast_arrays(*state)) for state in (before, after))
        capacity, delay = self._sizes["battery"] - 1, self._form["delay"]
        sent = asked & (before.battery > 0) if capacity else asked
        telling = sent
        if delivered is None:
            delivered, telling = (
                after.estimate != before.estimate,
                sent & (before.source != before.estimate),
            )
            if self._age_kind == "information" and self._sizes["age"] > 2:
                delivered, telling = sent & (after.age == 1), sent
        np.add.at(self._moves, (before.source, after.source), 1)
        np.add.at(self._channel_moves, (before.channel, after.channel), 1)
        met = (before if self._known == "current" else after).channel
        np.add.at(self._packets, (met[telling], delivered[telling] * 1), 1)
        room = before.battery - sent < capacity
        np.add.at(self._harvests, (after.battery - before.battery + sent)[room & (capacity > 0)], 1)
        charged = after if delay else before._replace(age=before.age * ~delivered)
        self._charges[charged.source, after.estimate, charged.age] = charge

    def scenario(self) -> Scenario:
        success = (self._packets[:, 1] + 0.5) / (self._packets.sum(axis=1) + 1)
        cost, penalty = _factorised(self._charges)
        parts: dict[str, Any] = {}
        if self._age_kind:
            parts["age"] = Age(self._age_kind, self._sizes["age"] - 1, penalty)
        if self._known:
            parts["channel"] = Channel(_chain(self._channel_moves), success, self._known)
        else:
            parts["success_prob"] = success[0]
        if capacity := self._sizes["battery"] - 1:
            parts["battery"] = Battery(
                capacity, (self._harvests[1] + 0.5) / (self._harvests.sum() + 1)
            )
        return Scenario(
            _pooled_stays(_chain(self._moves), self._moves.sum(axis=1)), cost, **self._form, **parts
        )


def _chain(counts: Array) -> Array:
    """The most likely chain, made aperiodic, with what is cut off joined faintly to the rest."""
    counts = counts + 0.01 * np.eye(len(counts))
    moves = counts - np.diag(np.diag(counts))
    core = largest_class(moves) if moves.any() else np.arange(len(counts)) == 0
    hub = np.flatnonzero(core)[counts.sum(axis=1)[core].argmax()]
    counts[~core, hub] += 0.5
    counts[hub, ~core] += 0.5 / len(counts)
    return counts / counts.sum(axis=1, keepdims=True)


def _pooled_stays(chain: Array, visits: Array) -> Array:
    """Each state's chance of moving, drawn towards the mean as far as noise explains their spread.

    That is empirical Bayes. On a sticky source, a row has only a few moves to go by.
    """
    leave, total = 1 - np.diag(chain), visits.sum()
    mean = visits @ leave / max(total, 1)
    if not 0 < mean < 1 or not leave.all():
        return chain
    noise = mean * (1 - mean) / np.maximum(visits, 1)
    spread = max(visits @ ((leave - mean) ** 2 - noise) / total, 0)
    pooled = mean + (leave - mean) * spread / (spread + noise)
    return (chain - np.diag(np.diag(chain))) * (pooled / leave)[:, None] + np.diag(1 - pooled)


def _factorised(charges: Array) -> tuple[Array, Array]:
    """C[i, j] and f[i, j, Δ] that give each charge seen, and fill the gaps as C[i, j]·f(Δ)."""
    n, _, ages = charges.shape
    seen = ~np.isnan(charges)
    i, j, age = np.nonzero(seen & (charges != 0))
    cost, shape = np.where(seen.any(axis=2), 0.0, np.nan), np.ones(ages)
    if len(i):
        # log |charge| = a term for the pair + a term for the age
        columns = np.concatenate([i * n + j, n * n + age])
        rows = np.tile(np.arange(len(i)), 2)
        design = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(i), n * n + ages))
        terms = np.exp(lsqr(design, np.log(abs(charges[i, j, age])), atol=1e-12, btol=1e-12)[0])
        cost[i, j] = np.sign(charges[i, j, age]) * terms[i * n + j]
        shape = _over_all_ages(np.unique(age), terms[n * n :])
    wrong = ~np.eye(n, dtype=bool)
    for unseen in (wrong, ~wrong):
        known = cost[unseen & ~np.isnan(cost)]
        # A dear guess for a wrong pair, so that the agent does not linger where it knows nothing.
        guess = (
            np.quantile(known, 0.75 if unseen is wrong else 0.5)
            if len(known)
            else 1.0 * (unseen is wrong)
        )
        cost[unseen & np.isnan(cost)] = guess
    with np.errstate(all="ignore"):
        penalty = np.where(seen & (cost != 0)[..., None], charges / cost[..., None], shape)
    return (cost, np.maximum(penalty, 0)) if ages > 1 else (cost * penalty[..., 0], penalty)


def _over_all_ages(known: Array, weights: Array) -> Array:
    """A penalty that is known at some ages: straight between them, and a power law beyond."""
    ages = np.arange(len(weights))
    filled = np.interp(ages, known, weights[known])
    last, middle = known[-1], known[len(known) // 2]
    if 0 < middle < last:
        power = np.log(weights[last] / weights[middle]) / np.log(last / middle)
        filled[last:] = weights[last] * (ages[last:] / last) ** np.clip(power, 0, 4)
    if known[0] > 0:
        filled[: known[0]] *= ages[: known[0]] / known[0]
    return filled
