"""What `for_training=True` changes: the reward's scale, the queue, and where episodes start.

All of it follows from the scenario's own figures, and none from its solution.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from goal_env._errors import ConvergenceError, InputError
from goal_env._markov.threads import one_thread
from goal_env._model.costs import cost_range, total_cost_range
from goal_env._model.features import PresentCharge
from goal_env._model.network import Problem
from goal_env._model.scenario import Scenario, channel_of
from goal_env._model.state import State
from goal_env._solvers.links import check_solvable
from goal_env._solvers.occupancy import table_occupancy
from goal_env._types import Array

_FAR_STARTS = 0.25  # the share of a link's episodes that start from any estimate at all
_THRESHOLDS_TRIED = 10


class UniformStarts:
    """Episodes start from any estimate, of the link or of each of a network's.

    From X̂ = X, a sticky source would hardly ever show the mismatches that cost most.
    """

    def __init__(self, states: Any) -> None:
        self._states, self.coins = states, np.size(states)

    def __call__(self, state: State, coins: Array) -> State:
        estimates = (coins * self._states).astype(int)
        return state._replace(estimate=estimates.reshape(np.shape(state.source)))

    def backlog(self, coin: Array) -> Array:
        """As a share of the queue's limit: more often low than high."""
        return coin**3


class LikelyStarts:
    """A link's episodes start as if after a silence, with any level of the battery.

    Mostly the estimate is as far off as the source moves in a horizon. On a large source, the
    huge costs of estimates drawn from everywhere would drown the small ones that matter.
    """

    coins = 3

    def __init__(self, link: Scenario) -> None:
        self._link, self._slots = link, horizon(link)
        lazy = (link.transition + np.eye(link.n_states)) / 2
        with one_thread():
            near = np.linalg.matrix_power(lazy, 2 ** round(np.log2(2 * self._slots)))
        self._cumulative = np.cumsum((1 - _FAR_STARTS) * near + _FAR_STARTS / len(near), axis=1)

    def __call__(self, state: State, coins: Array) -> State:
        link = self._link
        estimate = (self._cumulative[state.source, :-1] <= coins[..., :1]).sum(axis=-1)
        state = state._replace(estimate=estimate)
        if link.age is not None:
            age = 1 + (coins[..., 1] ** 2 * min(link.age.cap, self._slots)).astype(int)
            running = link.age.kind == "information" or estimate != state.source
            state = state._replace(age=age * running)
        if link.battery is not None:
            state = state._replace(
                battery=(coins[..., 2] * (link.battery.capacity + 1)).astype(int)
            )
        return state

    def backlog(self, coin: Array) -> Array:
        """As a share of the queue's limit: about log-normal, and now and then 0 or all of it.

        The bound on λ* is mostly 2 to 20 times λ*, so that is where the queue will settle.
        """
        return np.clip(0.15 * np.exp(0.8 * ndtri(coin)) - 0.0375, 0, 1)


@dataclass
class Conditioning:
    """The reward becomes (r + `reward_offset`) / `reward_scale`."""

    reward_offset: float
    reward_scale: float
    #: λ at a full queue; 0 if there is no queue.
    highest_price: float
    starts: UniformStarts | LikelyStarts

    def coins(self, random: np.random.Generator) -> Array:
        return random.random(self.starts.coins + 1)

    def explore(
        self, state: State, coins: Array, limit: float, chosen: Mapping[str, Any]
    ) -> tuple[State, Any]:
        """A start unlike the plain one, with Z anywhere in its range.

        From Z = 0, a queue under a small budget would not reach its working level in an episode.
        """
        if not chosen.keys() - {"queue"}:
            state = self.starts(state, coins[..., :-1])
        share = self.starts.backlog(coins[..., -1]) * (self.highest_price > 0)
        return state, chosen.get("queue", limit * share)


def conditioning_for(problem: Problem, wanted: bool | Conditioning) -> Conditioning | None:
    if isinstance(wanted, Conditioning):
        return wanted
    if not isinstance(wanted, bool | np.bool_):
        raise InputError(f"for_training must be True or False, not {wanted!r:.60}")
    if not wanted:
        return None
    if isinstance(problem, Scenario):
        return link_conditioning(problem, stake(problem), horizon(problem), LikelyStarts(problem))
    floor, spread = total_cost_range(problem)
    return Conditioning(
        floor + spread / 2,
        10 * (spread or 1.0) / problem.n_links,
        _highest_price(problem, spread),
        UniformStarts(problem._sizes["source"]),
    )


def link_conditioning(link: Scenario, spread: float, slots: float, starts: Any) -> Conditioning:
    """For costs that range over `spread` above the floor, and matter for so many slots."""
    scale = (spread or float(np.ptp(link.cost)) or 1.0) * slots
    offset = cost_range(link)[0] + spread / 2
    return Conditioning(offset, scale, _highest_price(link, spread), starts)


def _highest_price(problem: Problem, spread: float) -> float:
    """A budget of 0 has a queue, but needs a fixed multiplier."""
    return spread / problem.budget if problem.budget else float(problem.budget == 0)


def horizon(link: Scenario) -> float:
    """Roughly how many slots a sample matters for, from 10 to 200.

    The longest of: the time between the samples that the budget or the harvest pays for; the
    source's mean stay in a state; and the wait until one of a few estimates is delivered again.
    """
    channel = channel_of(link)
    rates = [
        link.budget / link.sample_cost,
        link.battery.harvest_prob if link.battery else 1.0,
        link.stationary @ (1 - np.diag(link.transition)) if link.n_states > 1 else 1.0,
        channel.stationary @ channel.success_prob / (2.5 * min(link.n_states, 5)),
    ]
    return round(1 / float(np.clip(min(rates), 1 / 200, 1 / 10)), 6)


@functools.lru_cache(maxsize=8)
def stake(link: Scenario) -> float:
    """The budget times a bound on λ*, which is also the scale of the costs that are at stake.

    Any policy that spends r < budget and costs J shows that λ* ≤ (J − floor) / (budget − r).
    Silence gives the plain environment's Λ, but on a large source or with an age it costs far more
    than any sensible policy. So a few rules of the form "send above this charge" are tried too.
    """
    floor, least = cost_range(link)
    try:
        check_solvable(link)
    except InputError:
        return least
    charges = np.broadcast_to(
        PresentCharge([link], None, 1.0)(link._space.grid()), link._space.shape
    )
    if not (charges > 0).any():
        return least
    threshold, spread = max(charges[charges > 0].min(), 1e-3 * least), least
    with one_thread():
        for _ in range(_THRESHOLDS_TRIED):
            try:
                occupancy = table_occupancy(link, (charges >= threshold) * 1.0)
            except ConvergenceError:
                break
            if (unspent := link.budget - occupancy.resource(link)) > 0:
                spread = min(spread, (occupancy.cost(link) - floor) * link.budget / unspent)
            threshold *= 2
            if unspent > 0.75 * link.budget or threshold > charges.max():
                break
    # Where a rule reaches the floor, λ* is 0, but a learner still needs a price to hold it back.
    return float(f"{max(1.5 * spread, 1e-2 * least) if spread < least / 1.5 else least:.6g}")
