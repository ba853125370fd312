"""A network of links, as a problem. Its joint chain is used only while that is small."""

import functools
import hashlib
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from goal_env._core.actions import Actions
from goal_env._core.catalogue import Catalogue
from goal_env._core.constraints import Constraints
from goal_env._core.dynamics import Chosen, Dynamics
from goal_env._core.encodings import DictEncoding
from goal_env._core.kind import Kind
from goal_env._core.problem import Averages, Decide, Problem, Target
from goal_env._core.solution import Relaxation, Solution
from goal_env._core.state import State, select
from goal_env._core.training import Training, highest_price
from goal_env._evaluation.agent import RuleAgent
from goal_env._network.actions import NetworkActions
from goal_env._network.costs import total_cost_range
from goal_env._network.features import MixedFeatures, NetworkFeatures
from goal_env._network.files import load_network, network_from_dict, save_network
from goal_env._network.for_agents import MOST_SCORED_STATES, NetworkForAgents, NetworkTransfer
from goal_env._network.joint import JointChain, fits
from goal_env._network.joint_solver import joint_tables, obstacle, solve_joint
from goal_env._network.network import (
    NETWORK_KEYS,
    Network,
    layout_of,
    network_as_dict,
)
from goal_env._network.regret import JointRegret, RelaxedRegret
from goal_env._network.relaxation import at_its_share, relaxation
from goal_env._network.schedulers import JointRule, SeparateTables
from goal_env._network.slot import NetworkDynamics, SingleNetworkDynamics
from goal_env._network.sources import counted_resources
from goal_env._network.training import NetworkStarts
from goal_env._network.view import NetworkView
from goal_env._support.errors import ConvergenceError, InputError, NoExactChain, notice
from goal_env._support.types import Array, PerCopy, Record

_MOST_JOINT_REGRETS = 2**25  # A table of regrets has at most this many states × actions.


class NetworkProblem(Problem):
    """The problem of a `Network`. A table has the number of an action for each joint state."""

    kind = Kind(
        name="network",
        in_words="a network",
        argument="network",
        environment="RemoteActuationNetwork-v0",
        picture="goal_env._network.picture:NetworkPicture",
        keys=NETWORK_KEYS,
        flags=("channels", "scale", "budget"),
        other_flag="{flag} is for a link: set it in the network's sources",
        agents={
            "model-based": "ModelBased",
            "lp-index": "LPIndex",
            "whittle": "Whittle",
            "myopic": "Myopic",
            "max-age": "MaxAge",
            "round-robin": "RoundRobin",
            "random": "RandomScheduling",
        },
        describes=lambda given: isinstance(given, Network),
        claims=lambda keys: (
            bool({"sources", "counts", "channels"} & set(keys)) and "transition" not in keys
        ),
        as_dict=network_as_dict,
        from_dict=network_from_dict,
        load=load_network,
        save=save_network,
    )
    definition: Network

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.layout = layout = layout_of(network)
        self.n_links, self.figures = network.n_links, layout.figures
        names = {name for source in network.sources for name in counted_resources(source)}
        self.constraints = Constraints(
            network.budget,
            amounts={amount for member in layout.members for amount in member.amounts} or {1.0},
            most_spent=layout.most_spent,
            forbids="forbidden" in self.figures,
            can_idle=not (layout.most_passive or network.exactly),
            sums_unlike_resources=network.budget is None and len(names) > 1,
        )
        self.for_agents, self.transfer = NetworkForAgents(self), NetworkTransfer(self)

    def digest(self) -> str:
        return self.layout.digest

    def identity(self) -> str:
        classes = "".join(member.names_digest() for member in self.layout.members)
        return (
            hashlib.sha256((self.digest() + classes).encode()).hexdigest()
            if classes
            else self.digest()
        )

    def summary(self) -> Record:
        summary = {
            "links": self.n_links,
            "channels": self.definition.channels,
            "budget": self.budget,
        }
        return summary | ({"exactly": True} if self.definition.exactly else {})

    def dynamics(self, copies: int | None) -> Dynamics:
        if copies is None:
            return SingleNetworkDynamics(self.layout)
        return NetworkDynamics(self.layout, copies)

    def start_value(self, field: str, value: object) -> PerCopy:
        if not isinstance(value, list | tuple | np.ndarray) or np.shape(value) != (self.n_links,):
            raise InputError(
                f"the reset option {field} needs an entry for each of the {self.n_links} sources"
            )
        members = (self.layout.members[which] for which in self.layout.source_of)
        entries = enumerate(zip(members, value, strict=True))
        return np.array(
            [one.start_value(field, x, f"{field} of source {k}") for k, (one, x) in entries]
        )

    def completed_start(self, states: State, chosen: Chosen) -> State:
        for member, links in zip(self.layout.members, self.layout.links_by_source, strict=True):
            own_chosen = {name: values[links] for name, values in chosen.items()}
            own = member.completed_start(select(states, (slice(None), links)), own_chosen)
            for name in member.sizes:
                getattr(states, name)[:, links] = getattr(own, name)
        return states

    def spending(self, state: State, actions: Array) -> Array:
        return self.layout.spending(state, actions)

    def with_mean_spending(self) -> Self:
        layout = self.layout
        means = {
            x: one.with_mean_spending()
            for x, one in zip(layout.distinct, layout.members, strict=True)
        }
        if list(means.values()) == list(means):
            return self
        return type(self)(self.definition.replace(sources=[means[x] for x in layout.sources]))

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
        features = MixedFeatures if "state_index" in self.layout.sizes else NetworkFeatures
        return Catalogue(view, {"dict": DictEncoding, "features": features})

    def actions(self, form: str | None = None) -> Actions:
        return NetworkActions(self.definition, form)

    @cached_property
    def _joint_chain(self) -> JointChain:
        if not fits(self.definition, MOST_SCORED_STATES):
            raise NoExactChain
        return JointChain(self.definition)

    def tabulate(self, decide: Decide, backlogs: Array, batch: int = 0) -> Array:
        def at(backlog: float) -> Array:
            return self._joint_chain.table(
                lambda s: decide(s, np.full(self.layout.shape(s)[0], backlog))
            )

        return np.array([at(backlog) for backlog in backlogs])

    def table_averages(self, table: Array) -> Averages:
        chain, takes = self._joint_chain, table.__eq__
        return Averages(chain.figures(chain.long_run(takes), takes))

    def check_scorable(self) -> None:
        for member in self.layout.members:
            member.problem.check_scorable()
        self.layout.check_runnable()

    @property
    def is_contended(self) -> bool:
        """Whether the channels tie the links together."""
        return self.definition.channels < self.n_links or self.definition.exactly

    def obstacle(self) -> str | None:
        return obstacle(self.definition) if self.is_contended else None

    def relax(self) -> Relaxation:
        relaxed = relaxation(self.definition)
        return replace(relaxed, resource=self._reported(relaxed.resource))

    def _reported(self, resource: Any) -> Any:
        """Return a figure of the resource, or None if it is a sum of unlike things."""
        return self.constraints.resources_among({"resource": resource})[0]

    def solve(self) -> Solution:
        """A table over the joint states would be of little use, so the policy is an agent."""
        if self.is_contended:
            chain, best = solve_joint(self.definition)
            return Solution(
                cost=chain.in_user_units(best.cost),
                resource=self._reported(float(best.spent[0])),
                multiplier=float(best.proof.prices[0]) * chain.unit,
                lower_bound=chain.in_user_units(min(best.bound, best.cost)),
                policy=RuleAgent(JointRule(joint_tables(chain, best))),
            )
        # Nothing is relaxed, and each link gets its share of the budget.
        relaxed, distinct = relaxation(self.definition), self.layout.distinct
        own = [at_its_share(self.definition, which).solve() for which in range(len(distinct))]
        counted = list(zip(distinct.values(), own, strict=True))
        cost = sum(count * best.cost for count, best in counted)
        terms = abs(cost) + self.cost_scale() + relaxed.multiplier * relaxed.resource
        if cost - relaxed.cost > 1e-8 * terms:
            raise ConvergenceError(
                f"no optimum: the cost is only proven to within {cost - relaxed.cost:.2g}. "
                "relax gives a lower bound"
            )
        spent = (n * best.resources.get("resource", best.resource or 0.0) for n, best in counted)
        return Solution(
            cost=cost,
            resource=self._reported(sum(spent)),
            multiplier=relaxed.multiplier,
            lower_bound=min(relaxed.cost, cost),
            policy=RuleAgent(SeparateTables(self, [best.policy for best in own])),
        )

    def optimum(self) -> Target:
        return _optimum(self.definition)

    def cost_range(self) -> tuple[float, float]:
        return total_cost_range(self.definition)

    def cost_scale(self) -> float:
        return sum(count * member.problem.cost_scale() for count, member in self.layout.counted)


@functools.lru_cache(maxsize=4)
def _optimum(network: Network) -> Target:
    problem = NetworkProblem(network)
    try:
        if not problem.is_contended:  # The bound is then the optimum.
            solution = problem.solve()
            return Target(solution.cost, solution.multiplier, RelaxedRegret(network))
        if problem.obstacle() is None:
            chain, best = solve_joint(network)
            fits_memory = chain.size * len(chain.senders) <= _MOST_JOINT_REGRETS
            regret = JointRegret(chain, best.proof) if fits_memory else None
            multiplier = float(best.proof.prices[0]) * chain.unit
            return Target(chain.in_user_units(best.cost), multiplier, regret)
    except ConvergenceError as error:
        notice(f"the gap is measured from a bound, and not from an optimum: {error}")
    relaxed = relaxation(network)
    return Target(relaxed.cost, relaxed.multiplier, RelaxedRegret(network), is_bound=True)
