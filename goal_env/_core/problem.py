"""What every kind of problem says: how it starts, steps, is observed, is listed and is solved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

from goal_env._core.actions import Actions
from goal_env._core.catalogue import Catalogue
from goal_env._core.constraints import Constraints
from goal_env._core.dynamics import Chosen, Dynamics, Step
from goal_env._core.for_agents import ForAgents
from goal_env._core.kind import Kind
from goal_env._core.solution import Relaxation, Solution
from goal_env._core.state import State
from goal_env._core.training import Training
from goal_env._core.transfer import Transfer
from goal_env._support.types import Array, PerBudget, PerCopy, Record

#: The long-run averages of a link. Any after the first two are those of a step's details.
FIGURES = ("cost", "resource", "reconstruction_error")
#: A policy without a memory, as a function from a batch of states and backlogs to its decisions.
Decide: TypeAlias = Callable[[State, PerCopy], Array]
BATCH = 8192  # A policy is asked about this many states at a time, unless they are wide.


class Averages(NamedTuple):
    """A policy's `Problem.figures`, and for a `TabularProblem` its occupancy.

    The occupancy is the long-run share of time for each state and action, shaped as a table.
    """

    means: dict[str, float]
    occupancy: Array | None = None


class Regret(Protocol):
    """A function from states and actions to what one step loses beside the optimal action."""

    def __call__(self, state: State, action: PerCopy) -> PerCopy: ...

    def value(self, state: State) -> float:
        """Return the relative value h of one state, by which those regrets are measured."""


class Target(NamedTuple):
    """What a score is measured from: the optimal cost, or a lower bound on it."""

    cost: float
    #: λ*, or the multiplier of the bound.
    multiplier: PerBudget
    #: The regret of each action, or None if the relative values cannot be had.
    regret: Regret | None
    is_bound: bool = False


class Definition(Protocol):
    """A user's description of a problem: a `Scenario`, a `Network` or a `Model`."""

    @property
    def budget(self) -> float | Mapping[str, float] | None: ...

    def replace(self, **changes: Any) -> "Definition": ...


class Problem(ABC):
    """A constrained Markov decision process: least mean cost, with the mean resource in a budget.

    It wraps the user's own description, its `definition`, and is equal to any other problem that
    wraps an equal one.
    """

    #: What is the same for all problems of its class, such as the format of their files.
    kind: ClassVar[Kind]
    #: Its resources, budgets and forbidden actions.
    constraints: Constraints
    #: What our agents need to know of it.
    for_agents: ForAgents
    #: How an agent that was made for another problem observes it.
    transfer: Transfer
    #: The long-run averages that a score finds. "resource" is the sum of all that has a budget.
    figures: tuple[str, ...] = FIGURES
    #: The fields of a model that an agent does not see.
    hidden: tuple[str, ...] = ()
    #: The mean time that a step takes, [state, action], or None if every step takes one slot.
    durations: Array | None = None
    #: How many links move in each slot, which the effort of a run goes by.
    n_links = 1

    def __init__(self, definition: Any) -> None:
        self.definition = definition
        #: It is None if there is none.
        self.budget: PerBudget = definition.budget

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.definition == other.definition

    def __hash__(self) -> int:
        return hash(self.definition)

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return type(self), (self.definition,)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    # What it is.

    @abstractmethod
    def digest(self) -> str:
        """Return the hash of the definition, which stored formats depend on."""

    def identity(self) -> str:
        """Return the hash by which a sweep's runs are found. It covers all that agents can read."""
        return self.digest()

    @abstractmethod
    def summary(self) -> Record:
        """Return what a row of results says of the problem."""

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
        """Return the mean resource that each copy's action spends in its step."""

    def with_mean_spending(self) -> Self:
        """Return the problem in which each action spends, and lasts, its mean.

        No average differs.
        """
        return self

    @abstractmethod
    def training(self) -> Training:
        """Return what `for_training=True` changes."""

    # How it is observed and acted on.

    @property
    @abstractmethod
    def encodings(self) -> Catalogue:
        """The ways in which what the agent sees can be shown."""

    @abstractmethod
    def actions(self, form: str | None = None) -> Actions:
        """Return the way of writing actions that `action=form` asks for."""

    # How its chain is listed.

    @abstractmethod
    def tabulate(self, decide: Decide, backlogs: Array, batch: int = BATCH) -> Array:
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

    def obstacle(self) -> str | None:
        """Return the reason why `solve` cannot find the optimum, and only `relax` a bound."""
        return None

    def listed(self) -> "Problem":
        """Return the problem over whose states an optimal table is written."""
        return self

    def optimum_if_seen(self) -> float | None:
        """Return the optimal cost if nothing were hidden, where something is and that is known."""
        return None

    def relax(self) -> Relaxation | None:
        """Return a lower bound that is quicker to find than the optimum, if there is one."""
        return None

    @abstractmethod
    def optimum(self) -> Target:
        """Return the optimum, or a bound if that cannot be had. It is remembered."""

    @abstractmethod
    def cost_range(self) -> tuple[float, float]:
        """Return a cost that no policy goes below, and how much more it costs to spend nothing."""

    @abstractmethod
    def cost_scale(self) -> float:
        """Return a typical size of cost. An optimum that is tiny beside it is treated as zero."""


def figures_of(problem: Problem, step: Step) -> list[PerCopy]:
    """Return what a step adds to each of the problem's `figures`, and lastly to the time."""
    _, cost, spent, details = step
    duration = details["duration"] if "duration" in details else 0 * cost + 1.0
    others = [
        details[name] * duration if name == "forbidden" else details[name]
        for name in problem.figures[2:]
    ]
    return [cost, problem.constraints.total(spent), *others, duration]
