"""The usual policy where the cost grows with an age: send once the age has reached a threshold."""

from __future__ import annotations

import bisect
import functools

import numpy as np
from scipy.optimize import brentq

from goal_env._link.files import ScenarioLike, load_scenario
from goal_env._link.mdp import check_solvable, sending_averages
from goal_env._link.scenario import Scenario, state_space
from goal_env._markov.threads import one_thread
from goal_env._support.errors import InputError
from goal_env._support.types import Array

from ._simple import TablePolicy


class AgeThreshold(TablePolicy):
    """This agent sends from the lowest age that keeps the budget, and randomises to meet it.

    It needs a scenario with an age, and looks at nothing else. Where the receiver pulls or
    guesses, that is the age of its sample.

    Attributes:
        threshold: the age from which it always sends; at least 1. It is past the cap if even
            sending at the cap is too much.
        probability: the probability that it sends at the age just below.
        policy: its table of send probabilities.

    Example:
        >>> agent = baselines.AgeThreshold("incorrect-v0")
        >>> round(goal_env.evaluate(agent, "incorrect-v0").gap, 3)
        0.678
    """

    def __init__(self, scenario: ScenarioLike, *, seed: int | None = None) -> None:
        scenario = load_scenario(scenario)
        sizes = state_space(scenario).sizes
        if not (never := sizes.get("age") or sizes.get("sample_age", 0)):
            raise InputError(
                "age-threshold needs a scenario with an age, or a receiver that pulls or guesses"
            )
        check_solvable(scenario)

        @functools.cache
        def overspent(threshold: int, probability: float = 0.0) -> float:
            _, resource = sending_averages(scenario, _table(scenario, threshold, probability))
            return resource - scenario.budget * (1 + 1e-13)

        with one_thread():
            # Double the threshold until it keeps the budget, and then bisect.
            enough = 1
            while enough < never and overspent(enough) > 0:
                enough = min(2 * enough, never)
            ages = range(enough // 2 + 1, enough + 1)
            self.threshold = k = ages[bisect.bisect(ages, False, key=lambda k: overspent(k) <= 0)]
            self.probability = 0.0
            if k > 1 and overspent(k) < -1e-12 * scenario.budget and overspent(k - 1) > 0:
                found = brentq(lambda q: overspent(k, q), 0, 1, xtol=1e-300, rtol=1e-13, disp=False)
                # Spending can jump at 0, where one class of states stops leading to another.
                self.probability = found if overspent(k, found) <= 1e-9 * scenario.budget else 0.0
        self.policy = _table(scenario, k, self.probability)
        super().__init__(scenario, self.policy, seed=seed)

    def __repr__(self) -> str:
        return f"<AgeThreshold: threshold={self.threshold}, probability={self.probability:.6g}>"


def _table(scenario: Scenario, threshold: int, probability: float) -> Array:
    """Return the table that sends from `threshold` on, and with `probability` just below it."""
    grid = state_space(scenario).grid()
    age = grid.age + grid.sample_age  # A link has only one of the two.
    probs = (age >= threshold) + probability * (age == threshold - 1)
    return np.broadcast_to(probs, state_space(scenario).shape).copy()
