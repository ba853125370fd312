"""What `for_training=True` is for a link. It follows from the link's figures, not its solution."""

import functools

import numpy as np

from goal_env._core.state import State
from goal_env._core.training import ExploringStarts, Training, highest_price, likely_backlogs
from goal_env._link.costs import cost_range
from goal_env._link.features import PresentCost
from goal_env._link.mdp import check_solvable, sending_averages
from goal_env._link.scenario import Scenario, channel_of, receiver_of, state_space
from goal_env._link.slot import with_sample
from goal_env._markov.threads import one_thread
from goal_env._support.errors import ConvergenceError, InputError
from goal_env._support.types import Array

_FAR_STARTS = 0.25  # This share of a link's episodes start from any estimate at all.
_THRESHOLDS_TRIED = 10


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


def link_training(link: Scenario) -> Training:
    """Return the settings. Rewards are scaled by the costs at stake, and how long they matter."""
    spread = price_bound(link)
    scale = (spread or float(np.ptp(link.cost)) or 1.0) * horizon(link)
    offset = cost_range(link)[0] + spread / 2
    starts = StaleStarts(link) if receiver_of(link) else LikelyStarts(link)
    return Training(offset, scale, highest_price(link.budget, spread), starts)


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
                cost, resource = sending_averages(link, (costs >= threshold) * 1.0)
            except ConvergenceError:
                break
            if (unspent := link.budget - resource) > 0:
                bound = min(bound, (cost - floor) * link.budget / unspent)
            threshold *= 2
            if unspent > 0.75 * link.budget or threshold > costs.max():
                break
    # Where a rule reaches the floor, λ* is 0, but a learner still needs a price to hold it back.
    bound = max(1.5 * bound, 1e-2 * by_silence) if bound < by_silence / 1.5 else by_silence
    return float(f"{bound:.6g}")
