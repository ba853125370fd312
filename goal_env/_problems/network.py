"""A network of links, as a problem. Its joint chain is used only while that is small."""

import functools
from functools import cached_property
from pathlib import Path

import numpy as np

from goal_env._errors import ConvergenceError, InputError, NoExactChain, notice
from goal_env._model.actions import Actions, NetworkActions
from goal_env._model.costs import total_cost_range
from goal_env._model.dynamics import Chosen, Dynamics
from goal_env._model.network import Network, TablesOfLinks, layout_of, network_as_dict
from goal_env._model.network_slot import NetworkDynamics, SingleNetworkDynamics
from goal_env._model.state import State
from goal_env._observations.catalogue import Catalogue
from goal_env._observations.encodings import DictEncoding
from goal_env._observations.features import NetworkFeatures
from goal_env._observations.views import NetworkView
from goal_env._problems.base import Averages, Decide, Optimum, Problem
from goal_env._problems.link import LinkProblem, checked_field, with_fitting_age
from goal_env._problems.training import NetworkStarts, Training, highest_price
from goal_env._solvers.joint import JointChain, fits
from goal_env._solvers.joint_solver import JointTables, obstacle, solve_joint
from goal_env._solvers.relaxation import rates_of, relaxation, savings_of
from goal_env._solvers.solver import Solution
from goal_env._storage.networks import save_network
from goal_env._types import Array, PerCopy, Record

#: A policy is scored exactly on a joint chain of up to this many states.
MOST_SCORED_STATES = 2**17
_MOST_JOINT_REGRETS = 2**25  # A table of regrets has at most this many states × actions.


class NetworkProblem(Problem):
    """The problem of a `Network`. A table has the number of an action for each joint state."""

    kind, argument = "network", "network"
    definition: Network

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.layout, self.n_links = layout_of(network), network.n_links
        #: The problem of each distinct link, with the number of such links.
        self.links = {LinkProblem(link): count for link, count in self.layout.kinds.items()}
        self.sample_costs = {link.sample_cost for link in self.layout.kinds}
        self.most_spent = self.layout.most_spent

    def digest(self) -> str:
        return self.layout.digest

    def as_dict(self) -> Record:
        return network_as_dict(self.definition)

    def summary(self) -> Record:
        return {"links": self.n_links, "channels": self.definition.channels, "budget": self.budget}

    def save(self, path: Path) -> None:
        save_network(self.definition, path)

    def dynamics(self, copies: int | None) -> Dynamics:
        if copies is None:
            return SingleNetworkDynamics(self.layout)
        return NetworkDynamics(self.layout, copies)

    def start_value(self, field: str, value: object) -> PerCopy:
        if not isinstance(value, list | tuple | np.ndarray) or np.shape(value) != (self.n_links,):
            raise InputError(
                f"the reset option {field} needs an entry for each of the {self.n_links} sources"
            )
        kinds = list(self.layout.kinds)
        return np.array(
            [
                checked_field(kinds[kind], field, entry, f"{field} of source {k}")
                for k, (kind, entry) in enumerate(zip(self.layout.kind_of, value, strict=True))
            ]
        )

    def completed_start(self, states: State, chosen: Chosen) -> State:
        if "age" not in self.layout.sizes:
            return states
        kinds = [link.age.kind if link.age else "" for link in self.layout.kinds]
        return with_fitting_age(states, self.layout.per_link(kinds), chosen)

    def spending(self, state: State, actions: Array) -> Array:
        return (actions * self.layout.can_send(state)) @ self.layout.sample_costs

    def training(self) -> Training:
        floor, spread = self.cost_range()
        return Training(
            reward_offset=floor + spread / 2,
            reward_scale=10 * (spread or 1.0) / self.n_links,
            highest_price=highest_price(self.budget, spread),
            starts=NetworkStarts(self.layout),
        )

    @cached_property
    def encodings(self) -> Catalogue:
        view = NetworkView(self.definition)
        return Catalogue(view, {"dict": DictEncoding, "features": NetworkFeatures})

    def actions(self, kind: str | None = None) -> Actions:
        return NetworkActions(self.definition, kind)

    @cached_property
    def _joint_chain(self) -> JointChain:
        if not fits(self.definition, MOST_SCORED_STATES):
            raise NoExactChain
        return JointChain(self.definition)

    def tabulate(self, decide: Decide, backlogs: Array, batch: int = 0) -> Array:
        def at(backlog: float) -> Array:
            return self._joint_chain.table(lambda s: decide(s, np.full(len(s.source), backlog)))

        return np.array([at(backlog) for backlog in backlogs])

    def table_averages(self, table: Array) -> Averages:
        chain, takes = self._joint_chain, table.__eq__
        return Averages(chain.averages(chain.long_run(takes), takes))

    def check_scorable(self) -> None:
        for link in self.links:
            link.check_scorable()
        self.layout.check_runnable()

    @property
    def is_contended(self) -> bool:
        """Whether there are fewer channels than links."""
        return self.definition.channels < self.n_links

    def has_optimum(self) -> bool:
        """Return whether `solve` can find the optimum, and not only `relax` a bound."""
        return not self.is_contended or obstacle(self.definition) is None

    def solve(self) -> Solution:
        """The policy is `JointTables`, or with a channel for every link, a policy for each kind."""
        if self.is_contended:
            return solve_joint(self.definition)[0]
        # Nothing is relaxed, and each link gets its share of the budget.
        relaxed, kinds = relaxation(self.definition), self.layout.kinds
        rates = [1.0] * len(kinds) if self.budget is None else rates_of(relaxed)
        own = [
            LinkProblem(link.replace(budget=max(rate, 0.0) * link.sample_cost)).solve()
            for link, rate in zip(kinds, rates, strict=True)
        ]
        counted = list(zip(kinds.values(), own, strict=True))
        cost = sum(count * best.cost for count, best in counted)
        terms = abs(cost) + self.cost_scale() + relaxed.multiplier * relaxed.resource
        if cost - relaxed.cost > 1e-8 * terms:
            raise ConvergenceError(
                f"no optimum: the cost is only proven to within {cost - relaxed.cost:.2g}. "
                "relax gives a lower bound"
            )
        return Solution(
            cost=cost,
            resource=sum(count * best.resource for count, best in counted),
            multiplier=relaxed.multiplier,
            lower_bound=min(relaxed.cost, cost),
            policy=[best.policy for best in own],
        )

    def optimum(self) -> Optimum:
        return _optimum(self.definition)

    def cost_range(self) -> tuple[float, float]:
        return total_cost_range(self.definition)

    def cost_scale(self) -> float:
        return sum(count * link.cost_scale() for link, count in self.links.items())


@functools.lru_cache(maxsize=4)
def _optimum(network: Network) -> Optimum:
    problem = NetworkProblem(network)
    if problem.has_optimum():
        try:
            best = problem.solve()
        except ConvergenceError as error:
            notice(f"the gap is measured from a bound, since there is {error}")
        else:
            if not problem.is_contended:  # The bound is then the optimum.
                return Optimum(best.cost, best.multiplier, _RelaxedRegret(network))
            tables: JointTables = best.policy
            fits_memory = tables.chain.size * len(tables.chain.senders) <= _MOST_JOINT_REGRETS
            return Optimum(
                best.cost, best.multiplier, _JointRegret(tables) if fits_memory else None
            )
    relaxed = relaxation(network)
    return Optimum(relaxed.cost, relaxed.multiplier, _RelaxedRegret(network), is_bound=True)


class _JointRegret:
    """The regret by the joint chain's relative values. Its table is made when first needed."""

    def __init__(self, optimum: JointTables) -> None:
        assert optimum.proof is not None
        self._optimum, self._chain = optimum.proof, optimum.chain

    @cached_property
    def _table(self) -> Array:
        values = np.array(
            list(self._chain.action_values(self._optimum.values, self._optimum.price))
        )
        values -= values.min(axis=0)
        values *= self._chain.unit
        return values

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        return self._table[self._chain.action_of(action), self._chain.place_of(state)]


class _RelaxedRegret:
    """The links' regrets at the relaxation's prices, and the price of the channels left idle."""

    def __init__(self, network: Network) -> None:
        relaxed, self._layout = relaxation(network), layout_of(network)
        self._channel_price = relaxed.channel_price
        advantages = [
            saving - (relaxed.channel_price + relaxed.multiplier * link.sample_cost)
            for link, saving in zip(self._layout.kinds, savings_of(relaxed), strict=True)
        ]
        self._advantages = advantages

    @cached_property
    def _advantage(self) -> TablesOfLinks:
        return TablesOfLinks(self._layout, self._advantages)

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        advantage, sent = self._advantage(state), action * self._layout.can_send(state)
        idle = self._layout.most_senders - sent.sum(axis=-1)
        regrets = np.maximum(advantage, 0) - sent * advantage
        return regrets.sum(axis=-1) + self._channel_price * idle
