"""What a network needs of each distinct source.

Action 0 is passive, and any other takes a channel.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from scipy import sparse

from goal_env._core.dynamics import Chosen
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._core.training import ExploringStarts
from goal_env._link.costs import CostSizes
from goal_env._link.scenario import Scenario
from goal_env._mdp.tabular import TabularMDP
from goal_env._model.model import (
    Model,
)
from goal_env._model.view import ModelView
from goal_env._support.types import Array, PerCopy

Described: TypeAlias = Scenario | Model


#: One slot of some links: from their states, actions and keys, each [copy, link], to the fields of
#: their next states and to what happened on each.
GroupSlot: TypeAlias = Callable[[State, Array, Array], dict[str, Array]]


class NetworkState(NamedTuple):
    """The fields of `LinkState`, and a model's index. Each is 0 for a source that lacks it."""

    source: PerCopy = 0
    estimate: PerCopy = 0
    age: PerCopy = 0
    channel: PerCopy = 0
    battery: PerCopy = 0
    sample: PerCopy = 0
    sample_age: PerCopy = 0
    state_index: PerCopy = 0


class Listing(NamedTuple):
    """A source's reachable states, and for each action its steps and its means in each state."""

    #: Their indices in a flattened table.
    indices: Array
    moves: list[sparse.csr_array]
    cost: Array
    spent: Array
    #: The probability of a wrong estimate on a link, and whether the action is forbidden in a
    #: model.
    error: Array


class Source(ABC):
    """One of a network's distinct sources."""

    problem: TabularProblem
    #: How many values each of its fields of `NetworkState` takes.
    sizes: Mapping[str, int]
    #: The amounts that it can spend, and the most that action 0 does, and that any does.
    amounts: Collection[float]
    most_passive, most_spent = 0.0, 0.0
    #: What acting spends, if that is the same in every state. A model has a table instead.
    sample_cost = 0.0
    #: The figure that the `error` of its `listing` adds to.
    third_figure: str
    #: The lowest version of a network's file that can hold it.
    format_version: int
    #: Whether the scheduler does not see its `source`, and whether it has no age of any kind.
    hides_source = has_no_age = False
    #: Whether its long-run averages under turns are the same wherever in them it starts.
    starts_stationary = False
    #: What the scheduler sees of its `state_index`, if it has that field.
    view: ModelView | None = None
    #: Whether each action is allowed and what it spends, [state, action], if the state matters.
    allowed: Array | None = None
    resources: Array | None = None
    #: The sources with one such key are stepped together, by one `group`.
    group_key: Hashable

    @staticmethod
    @abstractmethod
    def group(members: Sequence[Any], which: Array, copies: int) -> GroupSlot:
        """Return the slot of some links together. `which` has the member that each link is."""

    @abstractmethod
    def first_state(self, uniform: Array, chosen: Chosen, keys: Array) -> State:
        """Draw its first state [copy, link], from uniform numbers [copy, 2, link]."""

    @abstractmethod
    def start_value(self, field: str, value: object, name: str) -> PerCopy:
        """Check a value that `reset` is to give a field. An error message calls that `name`."""

    @abstractmethod
    def completed_start(self, states: State, chosen: Chosen) -> State:
        """Fit the other fields of its first states to the chosen ones."""

    @abstractmethod
    def exploring_starts(self) -> ExploringStarts | None:
        """Return where it starts for training, or None if from any estimate."""

    @abstractmethod
    def with_mean_spending(self) -> Described:
        """Return its description, with each action spending its mean."""

    @abstractmethod
    def estimator(
        self,
    ) -> tuple[Callable[[State, Array, State, Array], None], Callable[[], Described]]:
        """Return what counts its slots (state, action, next state, cost), and its estimator."""

    def unmet_need(self, agent: str) -> str | None:
        """Say what an agent needs of each source that this one lacks."""
        return None

    def names_digest(self) -> str:
        """Return a hash of what agents can read of it beyond its `digest`."""
        return ""

    @abstractmethod
    def digest(self) -> str:
        """Return a hash, on which the network's depends."""

    @abstractmethod
    def arm(self) -> tuple[TabularMDP, Array]:
        """Return its process, and what 1 of each resource there takes of a channel and spends."""

    @abstractmethod
    def as_model(self) -> Model:
        """Return it as a model, whose states are its problem's reachable ones."""

    @abstractmethod
    def at_share(self, acts: float | None, spent: float | None) -> TabularProblem:
        """Return its problem if it may act so often and spend so much. None is no limit."""

    @abstractmethod
    def listing(self, unit: float) -> Listing:
        """Return what the joint chain needs, with the costs in this unit."""

    @abstractmethod
    def listed_states(self) -> int:
        """Return how many states that has, or refuse if they are too many to list."""

    @abstractmethod
    def period(self) -> int:
        """Return the period that it has whatever is done."""

    def never_delivers(self) -> bool:
        """Return whether it is a link whose packets never arrive."""
        return False

    @abstractmethod
    def idle_actions(self) -> Array:
        """Return a table of actions that spend as little as action 0 does in the long run."""

    @abstractmethod
    def cost_sizes(self) -> CostSizes:
        """Return the sizes of its costs."""

    @abstractmethod
    def typical_price(self) -> float:
        """Return a usual cost for each unit of its resource."""

    @abstractmethod
    def slot_savings(self) -> Array:
        """Return a table of what each action from 1 up saves in the cost of one slot."""

    @abstractmethod
    def whittle(self) -> tuple[Array, str | None]:
        """Return a table of Whittle's index, and if it is not indexable, words on where."""

    @abstractmethod
    def at_rate(self, rate: float) -> Array:
        """Return the policy that acts with one probability, whatever the state."""
