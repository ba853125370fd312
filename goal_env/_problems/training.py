"""What `for_training=True` changes: the reward's scale, the queue's price, and the first states.

All of it follows from the problem's own figures, and none from its solution.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from goal_env._errors import ConvergenceError, InputError
from goal_env._markov.threads import one_thread
from goal_env._model.costs import cost_range
from goal_env._model.network import Layout
from goal_env._model.scenario import Scenario, channel_of, receiver_of, state_space
from goal_env._model.slot import with_sample
from goal_env._model.state import State, select
from goal_env._observations.features import PresentCost
from goal_env._solvers.link import check_solvable, table_occupancy
from goal_env._types import Array, PerCopy

_FAR_STARTS = 0.25  # This share of a link's episodes start from any estimate at all.
_THRESHOLDS_TRIED = 10


class ExploringStarts(ABC):
    """First states and backlogs that show a learner more than the plain start would.

    From Z = 0, a queue under a small budget would not reach its working level in an episode.
    """

    #: How many uniform numbers `states` takes for each copy.
    n_draws: int

    @abstractmethod
    def states(self, plain: State, uniform: Array) -> State:
        """Change a batch of plain first states, by a row of uniform numbers for each."""

    @abstractmethod
    def backlog_shares(self, uniform: Array) -> Array:
        """Turn uniform numbers into first backlogs, as shares of the queue's limit."""


def likely_backlogs(uniform: Array) -> Array:
    """Return shares of the queue's limit that are about log-normal, and now and then 0 or 1.

    The bound on λ* is mostly 2 to 20 times λ*, so that is where the queue will settle.
    """
    return np.clip(0.15 * np.exp(0.8 * ndtri(uniform)) - 0.0375, 0, 1)


class UniformStarts(ExploringStarts):
    """Episodes start from any estimate, of the link or of each link of a network.

    From X̂ = X, a sticky source would hardly ever show the mismatches that cost most.
    """

    def __init__(self, n_states: PerCopy) -> None:
        self._n_states, self.n_draws = n_states, np.size(n_states)

    def states(self, plain: State, uniform: Array) -> State:
        estimates = (uniform * self._n_states).astype(int)
        return plain._replace(estimate=estimates.reshape(plain.source.shape))

    def backlog_shares(self, uniform: Array) -> Array:
        """They are more often low than high."""
        return uniform**3


class LikelyStarts(ExploringStarts):
    """A link's episodes start as if after a silence, with any level of the battery.

    Mostly the estimate is as far off as the source moves in a horizon. On a large source, the
    huge costs of estimates drawn from everywhere would drown the small ones that matter.
    """

    n_draws = 3

    def __init__(self, link: Scenario) -> None:
        self._link, self._slots = link, horizon(link)
        lazy = (link.transition + np.eye(link.n_states)) / 2
        with one_thread():
            near = np.linalg.matrix_power(lazy, 2 ** round(np.log2(2 * self._slots)))
        self._cumulative = np.cumsum((1 - _FAR_STARTS) * near + _FAR_STARTS / len(near), axis=1)

    def states(self, plain: State, uniform: Array) -> State:
        link = self._link
        estimate = (self._cumulative[plain.source, :-1] <= uniform[:, :1]).sum(axis=-1)
        state = plain._replace(estimate=estimate)
        if link.age is not None:
            age = 1 + (uniform[:, 1] ** 2 * min(link.age.cap, self._slots)).astype(int)
            running = link.age.kind == "information" or estimate != state.source
            state = state._replace(age=age * running)
        if link.battery is not None:
            levels = link.battery.capacity + 1
            state = state._replace(battery=(uniform[:, 2] * levels).astype(int))
        return state

    def backlog_shares(self, uniform: Array) -> Array:
        return likely_backlogs(uniform)


class StaleStarts(LikelyStarts):
    """A receiver that pulls or guesses starts with a sample of some age, and any battery level.

    The sample and its age are drawn first, and the source then follows the belief. So a start tells
    a puller nothing of the source that its belief does not.
    """

    def __init__(self, link: Scenario) -> None:
        self._link, self._slots = link, horizon(link)

    def states(self, plain: State, uniform: Array) -> State:
        link, receiver = self._link, receiver_of(self._link)
        assert receiver is not None
        ages = 1 + (uniform[..., 1] ** 3 * min(receiver.cap, 3 * self._slots)).astype(int)
        state = with_sample(link, plain, plain.sample, ages)
        state = state._replace(source=receiver.draw_source(plain.sample, ages, uniform[..., 0]))
        if link.battery is not None:
            levels = link.battery.capacity + 1
            state = state._replace(battery=(uniform[..., 2] * levels).astype(int))
        return state


class NetworkStarts(UniformStarts):
    """A network's links start from any estimate, but those that keep a sample by `StaleStarts`."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.sizes["source"])
        self._stale = [
            (StaleStarts(link), columns)
            for link, columns in zip(layout.kinds, layout.links_of_kinds, strict=True)
            if receiver_of(link)
        ]
        self._per_link = StaleStarts.n_draws if self._stale else 1
        self.n_draws *= self._per_link

    def states(self, plain: State, uniform: Array) -> State:
        uniform = uniform.reshape(len(uniform), -1, self._per_link)
        states = super().states(plain, uniform[..., 0])
        for starts, columns in self._stale:
            own = starts.states(select(plain, (slice(None), columns)), uniform[:, columns])
            for values, own_values in zip(states, own, strict=True):
                if isinstance(values, np.ndarray):
                    values[:, columns] = own_values
        return states


@dataclass
class Training:
    """The settings of an environment that is made for training."""

    reward_offset: float
    reward_scale: float
    #: The multiplier λ at a full queue, or 0 if there is no queue.
    highest_price: float
    starts: ExploringStarts

    def rescaled(self, reward: PerCopy) -> PerCopy:
        """Return the reward centred, and scaled so that values are of a size near 1."""
        return (reward + self.reward_offset) / self.reward_scale


def link_training(link: Scenario, spread: float, slots: float, starts: ExploringStarts) -> Training:
    """Return the settings for costs that range over `spread`, and matter for so many slots."""
    scale = (spread or float(np.ptp(link.cost)) or 1.0) * slots
    offset = cost_range(link)[0] + spread / 2
    return Training(offset, scale, highest_price(link.budget, spread), starts)


def highest_price(budget: float | None, spread: float) -> float:
    """Return a bound on λ*. A budget of 0 has a queue but no bound, so needs a fixed multiplier."""
    return spread / budget if budget else float(budget == 0)


def horizon(link: Scenario) -> float:
    """Return roughly how many slots a sample matters for, from 10 to 200.

    That is the longest of: the time between the samples that the budget or the harvest pays for;
    the source's mean stay in a state; and the wait until one of a few estimates is delivered again.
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
def price_bound(link: Scenario) -> float:
    """Return a bound on λ* × budget, which is also the scale of the costs that a learner meets.

    Any policy that spends r < budget and costs J shows that λ* ≤ (J − floor) / (budget − r).
    Silence gives the plain environment's Λ, but on a large source or with an age it costs far more
    than any sensible policy. So a few rules of the form "send above this cost" are tried too.
    """
    floor, by_silence = cost_range(link)
    try:
        check_solvable(link)
    except InputError:
        return by_silence
    space = state_space(link)
    costs = np.broadcast_to(PresentCost([link], None, 1.0)(space.grid()), space.shape)
    if not (costs > 0).any():
        return by_silence
    threshold, bound = max(costs[costs > 0].min(), 1e-3 * by_silence), by_silence
    with one_thread():
        for _ in range(_THRESHOLDS_TRIED):
            try:
                occupancy = table_occupancy(link, (costs >= threshold) * 1.0)
            except ConvergenceError:
                break
            if (unspent := link.budget - occupancy.resource(link)) > 0:
                bound = min(bound, (occupancy.cost(link) - floor) * link.budget / unspent)
            threshold *= 2
            if unspent > 0.75 * link.budget or threshold > costs.max():
                break
    # Where a rule reaches the floor, λ* is 0, but a learner still needs a price to hold it back.
    bound = max(1.5 * bound, 1e-2 * by_silence) if bound < by_silence / 1.5 else by_silence
    return float(f"{bound:.6g}")
