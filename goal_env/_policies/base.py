"""What scoring, replay and plots may ask of any policy."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from goal_env._errors import InputError
from goal_env._model.network import Problem, link_count
from goal_env._model.state import State
from goal_env._solvers.memory import NoExactChain
from goal_env._solvers.occupancy import Occupancy
from goal_env._types import Array

#: From the state and the environment's queue to whether to send. Each call is one slot.
Actor = Callable[[State, Any], Any]
FIGURES = ("cost", "resource", "reconstruction_error")
FIGURE_KEYS = ("actuation_cost", "cost", "reconstruction_error")  # the same, in a step's `info`
_COPIES, _STEPS = 128, 30_000  # the runs of a simulation, and the slots in each
_LINK_SLOTS = 6e7  # all that a simulation of a large network takes


def copies_for(problem: Problem) -> int:
    """The runs of a simulation, and so the size of the batch that an actor is given."""
    return int(np.clip(16 * _COPIES // link_count(problem), 8, _COPIES))


def steps_for(problem: Problem) -> int:
    links = copies_for(problem) * link_count(problem)
    return int(np.clip(_LINK_SLOTS // links, _STEPS // 10, _STEPS))


class Averages(NamedTuple):
    """The `FIGURES`, and for a link, where its slots are spent."""

    means: dict[str, float]
    occupancy: Any = None


class Policy(ABC):
    """A way of acting in one `scenario`, which is a link or a network."""

    #: Whether its actor takes many runs at once, as arrays. If not, it takes one.
    batched = True
    #: Whether it has no memory but the queue of its runs, so that it has `send_probabilities`.
    is_function_of_queue = False
    #: Where the queue of its runs starts.
    first_backlog = 0.0

    def __init__(self, scenario: Any, queue_limit: float | None = None) -> None:
        self.scenario, self.copies = scenario, copies_for(scenario)
        self.reads_queue = queue_limit is not None and scenario.budget is not None
        self.queue_limit: float = scenario.sample_cost if queue_limit is None else queue_limit

    @abstractmethod
    def actor(self, seed: int) -> Actor:
        """The policy at the start of a run."""

    def averages(self) -> Averages:
        """Exactly. Raises `NoExactChain` if it has to be simulated."""
        occupancy = self.occupancy()
        return Averages({key: getattr(occupancy, key)(self.scenario) for key in FIGURES}, occupancy)

    def occupancy(self) -> Occupancy:
        """Where a link's policy spends its slots."""
        raise NoExactChain

    def send_probabilities(self, state: State, queue: Array) -> Array:
        """What it would do in a batch of states with these backlogs. Asking changes nothing."""
        raise NotImplementedError

    def for_simulation(self) -> "Policy":
        """The same policy, with any queue of its own left for the runs to keep."""
        return self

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
