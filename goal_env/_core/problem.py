"""What every kind of problem says: how it starts, steps, is observed, is listed and is solved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from goal_env._core.actions import Actions
from goal_env._core.catalogue import Catalogue
from goal_env._core.dynamics import NO_QUEUE, Chosen, Dynamics, Queue, Step
from goal_env._core.encodings import Encoding
from goal_env._core.solution import Relaxation, Solution
from goal_env._core.state import State
from goal_env._core.training import Training
from goal_env._errors import InputError, listing, real
from goal_env._types import Array, PerBudget, PerCopy, Record

#: The long-run averages of a link. Any after the first two are those of a step's details.
FIGURES = ("cost", "resource", "reconstruction_error")
#: A policy without a memory, as a function from a batch of states and backlogs to its decisions.
Decide: TypeAlias = Callable[[State, PerCopy], Array]
#: A function from states and actions to what the actions lose beside the optimal ones.
Regret: TypeAlias = Callable[[State, PerCopy], PerCopy]

# The queue's default limit, in slots of the greatest spending. For training it is long, so that
# the price moves slowly.
_QUEUE_SLOTS, _TRAINING_QUEUE_SLOTS = 100, 400
BATCH = 8192  # A policy is asked about this many states at a time, unless they are wide.


def figure_of(resource: str) -> str:
    """Return what a step's details and a policy's averages call a named resource."""
    return f"cost_{resource}"


class Averages(NamedTuple):
    """A policy's `Problem.figures`, and for a `TabularProblem` its occupancy.

    The occupancy is the long-run share of slots for each state and action, shaped as a table.
    """

    means: dict[str, float]
    occupancy: Array | None = None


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

    #: What tables call this kind of problem, and what a sentence does.
    kind: ClassVar[str]
    in_words: ClassVar[str]
    #: The name under which environments and agents take the definition, and keep it.
    argument: ClassVar[str]
    #: The class of the definition, the arguments of it that can be overridden, and the name under
    #: which Gymnasium has its environment.
    described_by: ClassVar[type]
    keys: ClassVar[tuple[str, ...]]
    environment: ClassVar[str]
    #: What reads each ending of a file's name, besides .toml and .json.
    own_formats: ClassVar[Mapping[str, Callable[[Path], Definition]]] = {}
    #: The settings that a command's flags may change, and what is said of a {flag} for any other.
    flags: ClassVar[tuple[str, ...]]
    other_flag: ClassVar[str]
    #: The class in `baselines` of each agent that can run on it, by the agent's name.
    agents: ClassVar[Mapping[str, str]]
    #: The long-run averages that a score finds. "resource" is the sum of all that has a budget.
    figures: tuple[str, ...] = FIGURES
    #: The names of its resources if they have any, and of those that have budgets, in their order.
    resource_names: tuple[str, ...] = ()
    budget_names: tuple[str, ...] = ()
    #: The fields of a model that an agent does not see.
    hidden: tuple[str, ...] = ()
    #: Whether some action may be forbidden.
    forbids = False
    #: Whether action 0 is allowed everywhere and spends nothing, so that any budget can be kept.
    can_idle = True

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

    #: How many links move in each slot, which the effort of a run goes by.
    n_links: int
    #: The amounts of resource that one action of one link can spend, other than 0.
    amounts: Collection[float]
    #: No slot spends more than this.
    most_spent: PerBudget

    @property
    def has_several_budgets(self) -> bool:
        """Whether what is `PerBudget` has an axis for them."""
        return len(self.budget_names) > 1

    @property
    def has_plain_budget(self) -> bool:
        """Whether it has no budget, or a single one that idleness keeps."""
        return self.budget is None or (self.can_idle and not self.has_several_budgets)

    @property
    def priced_figures(self) -> tuple[str, ...]:
        """The figure that each budget limits."""
        return tuple(map(figure_of, self.budget_names)) or ("resource",)

    def total(self, amounts: PerBudget) -> PerCopy:
        """Return the sum over the budgets."""
        return amounts.sum(axis=-1) if self.has_several_budgets else amounts

    def figures_of(self, step: Step) -> list[PerCopy]:
        """Return what a step adds to each of the `figures`."""
        _, cost, spent, details = step
        return [cost, self.total(spent), *[details[name] for name in self.figures[2:]]]

    def per_budget(self, name: str, given: object, least: PerBudget = 0.0) -> PerBudget:
        """Check an argument that has one number for all budgets, or a dict or a list of them."""
        names, least = self.budget_names, np.broadcast_to(least, np.size(self.most_spent))
        if isinstance(given, Mapping) and names:
            if set(given) != set(names):
                raise InputError(f"{name} needs the keys {listing(names)}, not {listing(given)}")
            given = [given[key] for key in names]
        if not (names and isinstance(given, list | tuple | np.ndarray) and np.ndim(given)):
            given = [given] * len(least)
        if len(given) != len(least):
            raise InputError(f"{name} needs a number for each of {listing(names)}")
        values = [real(name, *pair) for pair in zip(given, least, strict=True)]
        return np.array(values) if self.has_several_budgets else values[0]

    def resources_among(self, figures: Mapping[str, Any]) -> tuple[Any, Record]:
        """Return the figure of its one resource, or None if it has several; and each by name."""
        named = {name: figures[figure_of(name)] for name in self.resource_names}
        [first, *others] = [named[k] for k in self.budget_names or named] or [figures["resource"]]
        return None if others else first, named

    @staticmethod
    @abstractmethod
    def from_dict(content: Mapping[str, object], folder: Path) -> Definition:
        """Undo `as_dict`. Any files that the data names are in `folder`."""

    @classmethod
    def describes(cls, definition: object) -> bool:
        """Return whether it can wrap this description. Of several that can, the last one does."""
        return isinstance(definition, cls.described_by)

    @staticmethod
    def claims(content: Mapping[str, object]) -> bool:
        """Return whether a file's keys describe this kind of problem."""
        return True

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
        """Return the mean resource that each copy's action spends."""

    def with_mean_spending(self) -> Self:
        """Return the problem in which each action spends its mean. No average differs there."""
        return self

    def queue_limit(self, given: object, *, training: bool = False) -> PerBudget:
        """Check a user's `queue_limit`, or return the default."""
        if given is None:
            return (_TRAINING_QUEUE_SLOTS if training else _QUEUE_SLOTS) * self.most_spent
        return self.per_budget("queue_limit", given, np.minimum(max(self.amounts), self.most_spent))

    def queue(self, limit: PerBudget, first_backlog: PerBudget = 0.0) -> Queue:
        """Return the queue of the problem's budget."""
        return NO_QUEUE if self.budget is None else Queue(self.budget, limit, first_backlog)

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

    def shown_by(self, learnt: Encoding) -> Encoding | None:
        """Return what shows each state as an encoding of another problem of this kind does.

        With None, the problem's own encoding is to serve.
        """
        return None

    def stand_in(self, encoding: Encoding) -> tuple["Problem", Encoding]:
        """Return the problem on which to score an agent with this encoding, and its encoding there.

        It has the same optimum, and shows the agent the same.
        """
        return self, encoding

    # What our agents need of it.

    def unmet_need(self, agent: str) -> str | None:
        """Say what one of its `agents` needs that this problem lacks, if anything."""
        return None

    def shared_features(self, trained: "Problem", queue_limit: float) -> Encoding:
        """Return what a learner observes here that shares its weights among `trained`'s links."""
        raise InputError(f"the model was trained on a network, not a single {self.kind}")

    @abstractmethod
    def learnt(self, copies: int, steps: int, seed: int) -> tuple[Any, Any]:
        """Estimate the definition from experience alone. Return that, and its best `Rule`."""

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
    def states_to_solve(self) -> float:
        """Return the size of the process that `solve` works on, or refuse one past the limits."""

    def legend(self) -> Record:
        """Return what a reader of a policy's table needs to know of it, as plain data."""
        return {}

    @abstractmethod
    def optimum(self) -> Target:
        """Return the optimum, or a bound if that cannot be had. It is remembered."""

    @abstractmethod
    def cost_range(self) -> tuple[float, float]:
        """Return a cost that no policy goes below, and how much more it costs to spend nothing."""

    @abstractmethod
    def cost_scale(self) -> float:
        """Return a typical size of cost. An optimum that is tiny beside it is treated as zero."""
