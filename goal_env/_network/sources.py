"""What a network needs of each distinct source, which is a link or a model.

Only here are the two told apart. Action 0 is passive, and any other takes a channel.
"""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from goal_env._core.load import NAMED, load_definition, load_problem
from goal_env._core.tabular import TabularProblem
from goal_env._errors import InputError, listing, shown
from goal_env._link.costs import CostSizes, cost_sizes, cost_unit, mean_costs
from goal_env._link.kernel import check_listable, kernel_of
from goal_env._link.mdp import mdp_of
from goal_env._link.parts import chain_period
from goal_env._link.problem import LinkProblem
from goal_env._link.scenario import Scenario, field_sizes, never_delivers
from goal_env._link.whittle import link_index
from goal_env._markov.excursions import closed_classes
from goal_env._mdp.iteration import PolicyIteration
from goal_env._mdp.process import LARGEST_COST
from goal_env._mdp.tabular import TabularMDP
from goal_env._model.model import (
    Model,
    budget_names,
    budgeted,
    digest_of_labels,
    digest_of_model,
    extras_of,
    model_of,
    outcomes_of,
)
from goal_env._model.problem import ModelProblem
from goal_env._model.training import blind_table
from goal_env._model.whittle import model_index
from goal_env._types import Array, PerCopy

Described: TypeAlias = Scenario | Model


class NetworkState(NamedTuple):
    """The fields of `LinkState`, and a model's place. Each is 0 for a source that lacks it."""

    source: PerCopy = 0
    estimate: PerCopy = 0
    age: PerCopy = 0
    channel: PerCopy = 0
    battery: PerCopy = 0
    sample: PerCopy = 0
    sample_age: PerCopy = 0
    place: PerCopy = 0


class Listing(NamedTuple):
    """A source's reachable states, and for each action its steps and its means in each state."""

    #: Their places in a flattened table.
    places: Array
    moves: list[sparse.csr_array]
    cost: Array
    spent: Array
    #: The chance of a wrong estimate on a link, and whether the action is forbidden in a model.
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

    @abstractmethod
    def digest(self) -> str:
        """Return a hash, on which the network's depends."""

    @abstractmethod
    def arm(self) -> tuple[TabularMDP, Array]:
        """Return its process, and what 1 of each resource there takes of a channel and spends."""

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


class LinkSource(Source):
    """A link."""

    def __init__(self, link: Scenario) -> None:
        self.link, self.problem, self.sizes = link, LinkProblem(link), field_sizes(link)
        self.amounts = [link.sample_cost]
        self.sample_cost = self.most_spent = link.sample_cost

    def digest(self) -> str:
        return self.problem.digest()

    def arm(self) -> tuple[TabularMDP, Array]:
        self.problem.check_scorable()
        return self.problem.mdp(), np.array([[1.0], [self.sample_cost]])

    def at_share(self, acts: float | None, spent: float | None) -> TabularProblem:
        return LinkProblem(self.link.replace(budget=self.sample_cost if spent is None else spent))

    def listing(self, unit: float) -> Listing:
        kernel, kept = kernel_of(self.link), kernel_of(self.link).reachable
        cost, error = (
            np.array([sent[kept] @ mid_slot for sent in kernel.transmit])
            for mid_slot in (kernel.cost / unit, kernel.error)
        )
        spent = np.outer([0, self.sample_cost], kernel.can_send[kept])
        return Listing(kept, kernel.reachable_steps(), cost, spent, error)

    def listed_states(self) -> int:
        self.problem.check_scorable()
        check_listable(self.link)
        return len(kernel_of(self.link).reachable)

    def period(self) -> int:
        return chain_period(self.link.transition)

    def never_delivers(self) -> bool:
        return never_delivers(self.link)

    def idle_actions(self) -> Array:
        return (mdp := mdp_of(self.link)).laid_out(PolicyIteration(mdp).idle().actions)

    def cost_sizes(self) -> CostSizes:
        return cost_sizes(self.link)

    def typical_price(self) -> float:
        return cost_unit(self.link) / self.sample_cost

    def slot_savings(self) -> Array:
        return mean_costs(self.link).saving[..., None]

    def whittle(self) -> tuple[Array, str | None]:
        index, sends_again = link_index(self.link)
        return index, "" if sends_again.any() else None

    def at_rate(self, rate: float) -> Array:
        return np.full(self.problem.space.shape[:2], rate)


class ModelSource(Source):
    """A model, as `without_own_budget` returns it. If it hides fields, its beliefs are used."""

    problem: ModelProblem

    def __init__(self, model: Model) -> None:
        self.described, model = model, _with_numbered_beliefs(model) if model.hidden else model
        self.model, self.problem, self.sizes = model, ModelProblem(model), {"place": model.n_states}
        outcomes = outcomes_of(model)
        self.most_spent = float(outcomes.resource.max())
        self.amounts = self.problem.amounts if self.most_spent else []
        is_passive = outcomes.each(
            np.broadcast_to(np.arange(model.n_actions) == 0, model.cost.shape)
        )
        self.most_passive = float(outcomes.resource[is_passive].max())

    def digest(self) -> str:
        return digest_of_model(self.described) + digest_of_labels(self.described)

    def _core(self) -> sparse.csr_array:
        """Return the steps among the states that runs end in. Two such sets are refused."""
        steps = functools.reduce(operator.add, self.model.transition)
        first, *others = closed_classes(steps)
        if others:
            one, two = (self.problem.state_name(states[0]) for states in (first, others[0]))
            raise InputError(
                f"a source's states {one} and {two} cannot reach each other, so the network's "
                "optimum may depend on the start"
            )
        return steps[first][:, first]

    def _with_budgets(self, **budgets: float | None) -> ModelProblem:
        """Return the model in which using a channel is a resource too."""
        model, outcomes = self.model, outcomes_of(self.model)
        acts = outcomes.each(1.0 * model.allowed * (np.arange(model.n_actions) > 0))
        outcomes = outcomes._replace(resource=np.column_stack([acts, outcomes.resource]))
        extras = extras_of(model)._replace(resource_names=("channel", "resource"))
        return ModelProblem(model_of(model.states, model.start, outcomes, budgets, extras))

    def arm(self) -> tuple[TabularMDP, Array]:
        self._core()
        mdp = self._with_budgets(channel=1, resource=1).mdp()
        return mdp, np.diag(mdp.resource_units)

    def at_share(self, acts: float | None, spent: float | None) -> TabularProblem:
        return self._with_budgets(channel=acts, resource=spent)

    def listing(self, unit: float) -> Listing:
        model = self.model
        means = model.cost.T / unit, model.resource.T, 1.0 - model.allowed.T
        return Listing(np.arange(model.n_states), list(model.transition), *means)

    def listed_states(self) -> int:
        return self.model.n_states

    def period(self) -> int:
        return chain_period(self._core())

    def idle_actions(self) -> Array:
        return np.zeros(self.model.n_states)

    def cost_sizes(self) -> CostSizes:
        small, largest = self.problem.cost_scale(), float(np.abs(self.model.cost).max())
        return CostSizes(max(small, largest / LARGEST_COST) or 1.0, small, largest)

    def typical_price(self) -> float:
        return self.problem.cost_scale() / self.most_spent if self.most_spent else 0.0

    def slot_savings(self) -> Array:
        return np.where(self.model.allowed, self.model.cost[:, :1] - self.model.cost, -np.inf)[
            :, 1:
        ]

    def whittle(self) -> tuple[Array, str | None]:
        index, acts_again = model_index(self.model)
        state = self.problem.state_name(int(acts_again.argmax()))
        where = f": as the price rises, its state {state} turns passive and then active again"
        return index, where if acts_again.any() else None

    def at_rate(self, rate: float) -> Array:
        return blind_table(self.model, rate)


@functools.lru_cache(maxsize=64)
def _with_numbered_beliefs(hidden: Model) -> Model:
    """Return the model of the beliefs, in whose states each belief is its rank among them all."""
    model = hidden.to_beliefs()
    states: Sequence[Any] = model.states
    ranks = np.unique([state.belief[::-1] for state in states], axis=0, return_inverse=True)[1]
    states = [
        state._replace(belief=k) for state, k in zip(states, ranks.ravel().tolist(), strict=True)
    ]
    return model_of(states, model.start, outcomes_of(model), None, extras_of(model))


def source_for(described: Described) -> Source:
    """Return what a network needs of a link or a model."""
    return ModelSource(described) if isinstance(described, Model) else LinkSource(described)


def without_own_budget(source: Described) -> Described:
    """Return a source whose own budget never binds. A model is left with one unnamed resource."""
    if isinstance(source, Scenario):
        return source.replace(budget=source.sample_cost)
    if not (names := extras_of(source).resource_names):
        return source.replace(budget=None)
    outcomes = outcomes_of(source)
    spent = outcomes.resource if len(names) == 1 else budgeted(source, outcomes.resource)
    outcomes = outcomes._replace(resource=spent.reshape(len(spent), -1).sum(axis=1))
    extras = extras_of(source)._replace(resource_names=())
    return model_of(source.states, source.start, outcomes, None, extras)


def load_sources(sources: object, budget: object, folder: Path = Path()) -> list[Described]:
    """Load and check the sources of a network that has this budget. Files are in `folder`."""
    if not isinstance(sources, list | tuple) or not sources:
        raise InputError(f"sources must be a list of at least one source, not {shown(sources)}")
    loaded, refusals = [], {"network": "this is a network, and a link or a model is needed here"}
    for k, source in enumerate(sources):
        try:
            if isinstance(source, str) and source not in NAMED and Path(source).suffix:
                source = folder / Path(source).expanduser()
            loaded.append(load_definition(source, folder, refusals))
            if isinstance(loaded[-1], Model):
                _check_model(loaded[-1], has_budget=budget is not None)
        except InputError as error:
            raise InputError(f"sources[{k}]: {error}") from None
    return loaded


def _check_model(model: Model, *, has_budget: bool) -> None:
    if model.n_actions < 2:
        raise InputError("a source needs the passive action 0, and another")
    if not (can_rest := model.allowed[:, 0]).all():
        raise InputError(
            f"action 0 is forbidden in the state {model.states[can_rest.argmin()]!r:.200}, but a "
            "source must be able to stay passive while others have the channels"
        )
    if model.hidden and (obstacle := load_problem(model.replace(budget=None)).obstacle()):
        raise InputError(f"{obstacle}, so it cannot be a source")
    if has_budget and len(names := budget_names(model) or extras_of(model).resource_names) > 1:
        raise InputError(
            f"the network's budget could be for any of {listing(names)}: give the model a budget "
            "for just that one. Its size plays no part"
        )
