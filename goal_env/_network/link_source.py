"""A link as a source of a network."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from goal_env._core.dynamics import Chosen
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._core.training import ExploringStarts
from goal_env._link.batch import LinkBatch, structure_of
from goal_env._link.costs import CostSizes, cost_sizes, cost_unit, mean_costs
from goal_env._link.draws import LinkChance
from goal_env._link.estimation import LinkEstimate
from goal_env._link.kernel import check_listable, kernel_of
from goal_env._link.mdp import mdp_of
from goal_env._link.parts import chain_period
from goal_env._link.problem import LinkProblem, checked_field
from goal_env._link.scenario import (
    Scenario,
    field_sizes,
    never_delivers,
    options_of,
    pulls,
    receiver_of,
)
from goal_env._link.slot import LinkSlot, draw_first_state, with_chosen
from goal_env._link.state import LinkState
from goal_env._link.training import StaleStarts
from goal_env._link.whittle import link_index
from goal_env._mdp.iteration import PolicyIteration
from goal_env._mdp.tabular import TabularMDP
from goal_env._model.model import Model
from goal_env._network.source import Described, GroupSlot, Listing, Source
from goal_env._support.types import Array, PerCopy


class LinkSource(Source):
    """A link."""

    def __init__(self, link: Scenario) -> None:
        self.link, self.problem, self.sizes = link, LinkProblem(link), field_sizes(link)
        self.amounts = [link.sample_cost]
        self.sample_cost = self.most_spent = link.sample_cost
        self.third_figure, self.format_version = (
            "reconstruction_error",
            2 if options_of(link) else 1,
        )
        self.hides_source, self.has_no_age = pulls(link), link.age is None and not pulls(link)
        self.starts_stationary, self.group_key = True, structure_of(link)

    @staticmethod
    def group(members: Sequence[Any], which: Array, copies: int) -> GroupSlot:
        return _LinkGroup(LinkBatch([one.link for one in members], np.tile(which, copies)))

    def first_state(self, uniform: Array, chosen: Chosen, keys: Array) -> State:
        state = draw_first_state(self.link, uniform[:, 0], uniform[:, 1])
        return with_chosen(
            self.link, state, {k: x for k, x in chosen.items() if k in self.sizes}, keys
        )

    def start_value(self, field: str, value: object, name: str) -> PerCopy:
        return checked_field(self.link, field, value, name)

    def completed_start(self, states: State, chosen: Chosen) -> State:
        return self.problem.completed_start(states, chosen)

    def exploring_starts(self) -> ExploringStarts | None:
        return StaleStarts(self.link) if receiver_of(self.link) else None

    def with_mean_spending(self) -> Described:
        return self.link

    def estimator(
        self,
    ) -> tuple[Callable[[State, Array, State, Array], None], Callable[[], Described]]:
        estimate = LinkEstimate(self.link)

        def add(state: State, action: Array, after: State, cost: Array) -> None:
            estimate.add(LinkState(*state[:-1]), action > 0, LinkState(*after[:-1]), cost, None)

        return add, estimate.scenario

    def digest(self) -> str:
        return self.problem.digest()

    def arm(self) -> tuple[TabularMDP, Array]:
        self.problem.check_scorable()
        return self.problem.mdp(), np.array([[1.0], [self.sample_cost]])

    def as_model(self) -> Model:
        return self.link.to_model()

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


class _LinkGroup:
    """The slot of the links that have one structure, in every copy, as one flat batch."""

    def __init__(self, batch: LinkBatch) -> None:
        self._chance, self._halves = LinkChance(batch), LinkSlot(batch)
        self._fields = tuple(field_sizes(batch.first))

    def __call__(self, state: State, action: Array, keys: Array) -> dict[str, Array]:
        before = LinkState(**{name: getattr(state, name).ravel() for name in self._fields})
        events = self._chance.events(before, self._chance.draws(keys.ravel()))
        middle, sent, delivered = self._halves.transmit(before, action.ravel(), *events[:2])
        after, cost, wrong = self._halves.advance(middle, *events[2:])
        found = {"sent": sent, "delivered": delivered, "cost": cost, "reconstruction_error": wrong}
        found |= {name: getattr(after, name) for name in self._fields}
        return {name: values.reshape(len(action), -1) for name, values in found.items()}
