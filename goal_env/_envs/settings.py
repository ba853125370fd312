"""The arguments that the scalar and the vector environment share, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from goal_env._errors import InputError, real, unexpected_keyword, unknown, whole
from goal_env._exact.solver import solve_link
from goal_env._files.scenarios import ScenarioLike, load_scenario
from goal_env._model.charges import cost_range
from goal_env._model.dynamics import checked_queue_limit
from goal_env._model.encodings import Encoding, named_encoding
from goal_env._model.runs import Price
from goal_env._model.scenario import KEYS, Scenario

_OWN_KEYS = ("scenario", "observation", "multiplier", "queue_limit", "queue_levels", "render_mode")


class Settings:
    def __init__(
        self,
        scenario: ScenarioLike,
        overrides: Mapping[str, Any],
        observation: str | Encoding,
        multiplier: str | float,
        queue_limit: float | None,
        queue_levels: int | None,
    ) -> None:
        for key in overrides:
            if key not in KEYS:
                raise unexpected_keyword("RemoteActuation-v0", key, _OWN_KEYS + KEYS)
        self.scenario = load_scenario(scenario, **overrides)
        self.queue_limit = limit = checked_queue_limit(self.scenario, queue_limit)
        self.price = _price(self.scenario, multiplier, limit)
        if not isinstance(observation, Encoding):
            observation = named_encoding(observation, self.scenario, limit, queue_levels)
        self.encoding = observation

    def chosen_start(self, options: Mapping[str, Any] | None) -> dict[str, Any]:
        """The parts of the start state that `reset(options=...)` sets, checked."""
        chosen: dict[str, Any] = {}
        labels, sizes = self.scenario.labels, self.scenario._space.sizes
        for key, value in (options or {}).items():
            if key not in (*sizes, "queue"):
                raise unknown("reset option", key, (*sizes, "queue"))
            if isinstance(value, np.ndarray) and value.size == 1:  # as in an observation
                value = value.item()
            if key == "queue":
                limit = self.queue_limit
                chosen[key] = min(real(key, value, 0, limit * (1 + 1e-7)), limit)
            elif not isinstance(value, str) or key not in ("source", "estimate"):
                chosen[key] = whole(key, value, 0, sizes[key] - 1)
            elif value in labels:
                chosen[key] = labels.index(value)
            else:
                raise unknown("state", value, labels)
        return chosen


def _price(scenario: Scenario, multiplier: str | float, queue_limit: float) -> Price:
    if not isinstance(multiplier, str):
        return Price(fixed=real("multiplier", multiplier))
    if multiplier == "optimal":
        return Price(fixed=solve_link(scenario)[0].multiplier)
    if multiplier != "queue":
        raise InputError(f"multiplier must be 'queue', 'optimal' or a number, not {multiplier!r}")
    if scenario.budget == 0:
        raise InputError(
            "a budget of 0 puts no bound on the queue's price: "
            "give a fixed multiplier, a number or 'optimal'"
        )
    return Price(slope=cost_range(scenario)[1] / scenario.budget / queue_limit)
