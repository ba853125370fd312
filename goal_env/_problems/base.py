"""What every kind of problem says: how it starts, steps, is observed, is listed and is solved."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from goal_env._errors import real
from goal_env._model.actions import Actions
from goal_env._model.dynamics import NO_QUEUE, Chosen, Dynamics, Queue
from goal_env._model.policies import Mixture
from goal_env._model.state import State, StateSpace
from goal_env._observations.catalogue import Catalogue
from goal_env._observations.encodings import Encoding
from goal_env._problems.training import Training
from goal_env._progress import progress
from goal_env._solvers.solver import Frontier, Solution
from goal_env._types import Array, PerCopy, Record

#: The long-run averages that a report gives. A `Model` has no estimate, and so lacks the last.
FIGURES = ("cost", "resource", "reconstruction_error")
#: A policy without a memory, as a function from a batch of states and backlogs to its decisions.
Decide: TypeAlias = Callable[[State, PerCopy], Array]
#: A function from states and actions to what the actions lose beside the optimal ones.
Regret: TypeAlias = Callable[[State, PerCopy], PerCopy]

# The queue's default limit, in slots of the greatest spending. For training it is long, so that
# the price moves slowly.
_QUEUE_SLOTS, _TRAINING_QUEUE_SLOTS = 100, 400
_BATCH = 8192  # A policy is asked about this many states at a time, unless they are wide.


class Averages(NamedTuple):
    """A policy's `FIGURES`, and for a `TabularProblem` its occupancy.

    The occupancy is the long-run share of slots for each state and action, shaped as a table.
    """

    means: dict[str, float]
    occupancy: Array | None = None


class Optimum(NamedTuple):
    """What a score is measured from: the optimal cost, or a lower bound on it."""

    cost: float
    #: λ*, or the multiplier of the bound.
    multiplier: float
    #: The regret of each action, or None if the relative values cannot be had.
    regret: Regret | None
    is_bound: bool = False


class Problem(ABC):
    """A constrained Markov decision process: least mean cost, with the mean resource in a budget.

    It wraps the user's own description, its `definition`, and is equal to any other problem that
    wraps an equal one.
    """

    #: What messages and tables call this kind of problem.
    kind: ClassVar[str]
    #: The name under which environments and agents take the definition, and keep it.
    argument: ClassVar[str]
    #: Those of the `FIGURES` that it has.
    figures: ClassVar[tuple[str, ...]] = FIGURES

    def __init__(self, definition: Any) -> None:
        self.definition = definition
        self.budget: float | None = definition.budget

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.definition == other.definition

    def __hash__(self) -> int:
        return hash(self.definition)

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return type(self), (self.definition,)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    # What it is.

    #: How many links move in each slot, which the effort of a run goes by.
    n_links: int
    #: The amounts of resource that one action of one link can spend, other than 0.
    sample_costs: Collection[float]
    #: No slot spends more than this.
    most_spent: float

    @abstractmethod
    def digest(self) -> str:
        """Return the hash of the definition, which stored formats depend on."""

    def identity(self) -> str:
        """Return the hash by which a sweep's runs are found. It covers all that agents can read."""
        return self.digest()

    @abstractmethod
    def as_dict(self) -> Record:
        """Return the definition as plain data, which `load_problem` takes."""

    @abstractmethod
    def summary(self) -> Record:
        """Return what a row of results says of the problem."""

    @abstractmethod
    def save(self, path: Path) -> None:
        """Write the definition to a file that `load_problem` reads."""

    def traits(self) -> Record:
        """Return what a message may name as the difference between two problems of one kind."""
        return {key: value for key, value in self.as_dict().items() if key != "labels"}

    def differences(self, other: "Problem") -> list[str]:
        """Say in a few words each how this problem differs from another."""
        if type(other) is not type(self):
            return [f"a {self.kind}, not a {other.kind}"]
        own, others = ({}, {}) if self == other else (self.traits(), other.traits())
        return [
            f"{key} {own[key]:g}, not {others[key]:g}"
            if all(isinstance(values.get(key), int | float) for values in (own, others))
            else f"{'other' if key.endswith('s') else 'another'} {key}"
            for key in sorted(own | others, key=lambda key: isinstance(own.get(key), int | float))
            if own.get(key) != others.get(key)
        ]

    # How it starts and steps.

    @abstractmethod
    def dynamics(self, copies: int | None) -> Dynamics:
        """Return the dynamics of a batch, or for None those of one copy in Python numbers."""

    @abstractmethod
    def start_value(self, field: str, value: object) -> PerCopy:
        """Check the value that `reset(options=...)` gives a field of the first state."""

    @abstractmethod
    def completed_start(self, states: State, chosen: Chosen) -> State:
        """Fit the other fields of some first states to the chosen ones."""

    @abstractmethod
    def spending(self, state: State, actions: Array) -> Array:
        """Return the resource that each copy's action spends."""

    def queue_limit(self, given: float | None, *, training: bool = False) -> float:
        """Check a user's `queue_limit`, or return the default."""
        if given is None:
            return (_TRAINING_QUEUE_SLOTS if training else _QUEUE_SLOTS) * self.most_spent
        return real("queue_limit", given, max(self.sample_costs))

    def queue(self, limit: float, first_backlog: float = 0.0) -> Queue:
        """Return the queue of the problem's budget."""
        return NO_QUEUE if self.budget is None else Queue(self.budget, limit, first_backlog)

    @abstractmethod
    def training(self) -> Training:
        """Return what `for_training=True` changes."""

    # How it is observed and acted on.

    @property
    @abstractmethod
    def encodings(self) -> Catalogue:
        """The ways in which what the sender sees can be shown."""

    @abstractmethod
    def actions(self, kind: str | None = None) -> Actions:
        """Return the way of writing actions that `action=kind` asks for."""

    def shown_by(self, learnt: Encoding) -> Encoding | None:
        """Return what shows each state as an encoding of another problem of this kind does.

        With None, the problem's own encoding is to serve.
        """
        return None

    def warn_of_pitfalls(self, encoding: Encoding, *, for_learners: bool = False) -> None:  # noqa: B027
        """Warn a user whose code is to be shown this encoding of what is easily misread in it."""

    # How its chain is listed.

    @abstractmethod
    def tabulate(self, decide: Decide, backlogs: Array, batch: int = _BATCH) -> Array:
        """Ask a policy about every reachable state, and return a table for each backlog.

        Raises:
            NoExactChain: there are too many states.
        """

    @abstractmethod
    def table_averages(self, table: Array) -> Averages:
        """Return the exact averages of one of the tables from `tabulate`."""

    # How it is solved.

    @abstractmethod
    def check_scorable(self) -> None:
        """Refuse a problem that is too large to be run and to have an optimum or a bound."""

    @abstractmethod
    def solve(self) -> Solution:
        """Return the exact optimum."""

    @abstractmethod
    def optimum(self) -> Optimum:
        """Return the optimum, or a bound if that cannot be had. It is remembered."""

    @abstractmethod
    def cost_range(self) -> tuple[float, float]:
        """Return a cost that no policy goes below, and how much more it costs to spend nothing."""

    @abstractmethod
    def cost_scale(self) -> float:
        """Return a typical size of cost. An optimum that is tiny beside it is treated as zero."""


class Transitions(NamedTuple):
    """The steps between reachable states on which `action` is taken and `spent` is spent."""

    action: int
    spent: float
    probabilities: sparse.csr_array


class TabularProblem(Problem):
    """A problem whose policies can be written as tables.

    A *table* has the axes of `space`, and then the probability of each action along a last axis.
    """

    space: StateSpace
    n_actions: int
    #: What each action is called in a picture.
    action_names: Sequence[str]

    @cached_property
    def reachable(self) -> Array:
        """The places, in a flattened table, of the states that some policy reaches."""
        return np.arange(self.space.size)

    @abstractmethod
    def start_law(self) -> Array:
        """Return the probability that a run begins in each state of a flattened table."""

    def chance_of(self, states: Array) -> Array:
        """Return the chance that a step leads to a marked state, indexed [flat state, action]."""
        return np.zeros((self.space.size, self.n_actions))

    @abstractmethod
    def transitions(self) -> list[Transitions]:
        """Return all the steps between reachable states, grouped by action and by spending."""

    @abstractmethod
    def occupancy(self, table: Array) -> Array:
        """Return the long-run share of slots for each state and action under a table."""

    @abstractmethod
    def averages(self, occupancy: Array) -> Averages:
        """Return the averages that an occupancy comes to."""

    @abstractmethod
    def checked_tables(self, policy: object) -> Mixture:
        """Check a policy as `Solution.policy` would give it, and return it as tables."""

    @abstractmethod
    def adopted(self, tables: Array, made_for: "TabularProblem") -> Array:
        """Fit tables that were made for another problem to this one, or refuse them.

        The array has one axis before those of the states, and one after.
        """

    @abstractmethod
    def by_main_fields(self, table: Array) -> tuple[tuple[str, ...], Array]:
        """Return the fields that a picture tells states by, and a table summed over the others."""

    @abstractmethod
    def horizon(self) -> float:
        """Return roughly how many slots an action matters for, by which learners set their γ."""

    @abstractmethod
    def frontier(self) -> Frontier:
        """Return every corner of the curve of optimal cost against budget."""

    @abstractmethod
    def frontier_outline(self) -> tuple[list[float], list[float]]:
        """Return enough budgets and optimal costs to draw that curve."""

    def with_mean_spending(self) -> Self:
        """Return the problem in which each action spends its mean. No average differs there."""
        return self

    def value_name(self, field: str, value: int) -> str:
        """Return what a value of a field is called."""
        return str(value)

    def effective(self, state: State, actions: PerCopy) -> PerCopy:
        """Return the actions as they take effect, with 0 for any that can have none."""
        return actions

    def optimum(self) -> Optimum:
        return _tabular_optimum(self)

    def table_averages(self, table: Array) -> Averages:
        return self.averages(self.occupancy(table))

    def tabulate(self, decide: Decide, backlogs: Array, batch: int = _BATCH) -> Array:
        space, asked = self.space, self.reachable
        tables = np.zeros((len(backlogs), space.size, self.n_actions))
        tables[..., 0] = 1
        total = len(backlogs) * len(asked)
        for first in range(0, total, batch):
            level, place = np.divmod(np.arange(first, min(first + batch, total)), len(asked))
            tables[level, asked[place]] = decide(space.at(asked[place]), backlogs[level])
            progress((first + batch) / total)
        return tables.reshape(-1, *space.shape, self.n_actions)


class TableOfRegrets:
    """The regret of a problem that has tables, looked up in `Solution.regrets`."""

    def __init__(self, space: StateSpace, regrets: Array) -> None:
        self._space, self.table = space, regrets

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        return self.table[(*self._space.coordinates(state), action)]


@functools.lru_cache(maxsize=4)
def _tabular_optimum(problem: TabularProblem) -> Optimum:
    best = problem.solve()
    assert best.regrets is not None
    return Optimum(best.cost, best.multiplier, TableOfRegrets(problem.space, best.regrets))
