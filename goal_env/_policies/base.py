"""What scoring, replay and plots may ask of any policy."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from goal_env._errors import InputError
from goal_env._exact.memory import NoExactChain
from goal_env._exact.occupancy import Occupancy
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._types import Array

#: From the state and the environment's queue to whether to send. Each call is one slot.
Actor = Callable[[State, Any], Any]
COPIES = 128  # the runs of a simulation, and so the size of the batch that an actor is given
STEPS = 30_000  # in each run, by default


class Policy(ABC):
    """A way of acting in one scenario."""

    #: Whether its actor takes many runs at once, as arrays. If not, it takes one, as numbers.
    batched = True

    def __init__(self, scenario: Scenario, queue_limit: float | None = None) -> None:
        self.scenario = scenario
        self.reads_queue = queue_limit is not None
        self.queue_limit = scenario.sample_cost if queue_limit is None else queue_limit

    @abstractmethod
    def actor(self, seed: int) -> Actor:
        """The policy at the start of a run."""

    def occupancy(self) -> Occupancy:
        """Where it spends its slots, exactly. Raises `NoExactChain` if it has to be simulated."""
        raise NoExactChain

    def warmed_up(self) -> "tuple[Policy, float]":
        """The policy and the environment's queue, past a climb that could outlast a simulation."""
        return self, 0.0

    def resource_bound(self) -> float:
        """What it is proven not to spend more than, per slot in the long run."""
        return math.inf

    def table(self) -> Array | None:
        """Its table, if a table is all that it is."""
        return None

    def queue_thresholds(self) -> tuple[Array, float]:
        """In each state, the least backlog at which it falls silent; and the range of backlogs."""
        raise InputError("this policy is not a function of the queue, so it has no threshold in Z")


def own_generator(seed: int) -> np.random.Generator:
    """A policy's stream, which must not be correlated with an environment of the same seed."""
    return np.random.default_rng([seed, 1])


def accepted(function: Callable[..., Any], **arguments: Any) -> dict[str, Any]:
    """Those of the keyword arguments that `function` takes."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return arguments
    return {name: value for name, value in arguments.items() if name in parameters}
