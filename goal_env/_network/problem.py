"""A network of links, as a problem. Its joint chain is used only while that is small."""

import functools
import hashlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from goal_env._core.actions import Actions
from goal_env._core.catalogue import Catalogue
from goal_env._core.dynamics import Chosen, Dynamics
from goal_env._core.encodings import DictEncoding, Encoding
from goal_env._core.problem import Averages, Decide, Problem, Target
from goal_env._core.solution import Relaxation, Solution
from goal_env._core.state import State
from goal_env._core.training import Training, highest_price
from goal_env._errors import ConvergenceError, InputError, NoExactChain, notice, whole
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.rules import Rule
from goal_env._experiments import LEARNERS
from goal_env._link.problem import checked_field, with_fitting_age
from goal_env._model.model import Model, budget_names, extras_of
from goal_env._model.slot import ModelState
from goal_env._network.actions import NetworkActions
from goal_env._network.costs import total_cost_range
from goal_env._network.features import MixedFeatures, NetworkFeatures
from goal_env._network.files import network_from_dict, save_network
from goal_env._network.indices import lp_index_rule
from goal_env._network.joint import JointChain, fits, joint_size
from goal_env._network.joint_solver import joint_tables, obstacle, solve_joint
from goal_env._network.learning import estimate_network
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
from goal_env._network.training import NetworkStarts
from goal_env._network.view import NetworkView
from goal_env._types import Array, PerCopy, Record

#: A policy is scored exactly on a joint chain of up to this many states.
MOST_SCORED_STATES = 2**17
_MOST_JOINT_REGRETS = 2**25  # A table of regrets has at most this many states × actions.


class NetworkProblem(Problem):
    """The problem of a `Network`. A table has the number of an action for each joint state."""

    kind, in_words, argument = "network", "a network", "network"
    described_by, keys, environment = Network, NETWORK_KEYS, "RemoteActuationNetwork-v0"
    flags = ("channels", "scale", "budget")
    other_flag = "{flag} is for a link: set it in the network's sources"
    agents: ClassVar = {
        "model-based": "ModelBased",
        "lp-index": "LPIndex",
        "whittle": "Whittle",
        "myopic": "Myopic",
        "max-age": "MaxAge",
        "round-robin": "RoundRobin",
        "random": "RandomScheduling",
    }
    definition: Network

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.layout, self.n_links = layout_of(network), network.n_links
        members = self.layout.members
        self.amounts = {amount for member in members for amount in member.amounts} or {1.0}
        self.most_spent, self.figures = self.layout.most_spent, self.layout.figures
        self.forbids, self.can_idle = "forbidden" in self.figures, not self.layout.most_passive

    from_dict = staticmethod(network_from_dict)

    @staticmethod
    def claims(content: Mapping[str, object]) -> bool:
        return (
            bool(content.keys() & {"sources", "counts", "channels"}) and "transition" not in content
        )

    def digest(self) -> str:
        return self.layout.digest

    def identity(self) -> str:
        classes = "".join(member.problem.identity() for member in self.layout.models.values())
        return (
            hashlib.sha256((self.digest() + classes).encode()).hexdigest()
            if classes
            else self.digest()
        )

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
        links, sizes = self.layout.links, self.encodings.view.sizes.get(field)

        def checked(k: int, which: int, entry: object) -> PerCopy:
            if which in links:
                return checked_field(links[which], field, entry, f"{field} of source {k}")
            if field in (model := self.layout.models[which].problem).view.values:
                return model.start_value(field, entry)
            return whole(f"{field} of source {k}", entry, 0, 0 if sizes is None else sizes[k] - 1)

        return np.array(list(map(checked, range(self.n_links), self.layout.source_of, value)))

    def completed_start(self, states: State, chosen: Chosen) -> State:
        layout = self.layout
        for which, member in layout.models.items():
            links = layout.links_by_source[which]
            own = {name: values[links] for name, values in chosen.items()}
            drawn = ModelState(states.place[:, links])
            states.place[:, links] = member.problem.completed_start(drawn, own).place
        if "age" not in layout.sizes:
            return states
        ages = {which: link.age.kind for which, link in layout.links.items() if link.age}
        kinds = layout.per_link([ages.get(which, "") for which in range(len(layout.members))])
        return with_fitting_age(states, kinds, chosen)

    def spending(self, state: State, actions: Array) -> Array:
        return self.layout.spending(state, actions)

    def with_mean_spending(self) -> Self:
        layout = self.layout
        means: dict[object, Model] = {
            one.described: one.problem.with_mean_spending().definition
            for one in layout.models.values()
        }
        if all(means[one.described] is one.model for one in layout.models.values()):
            return self
        return type(self)(
            self.definition.replace(sources=[means.get(x, x) for x in layout.sources])
        )

    def unmet_need(self, agent: str) -> str | None:
        layout = self.layout
        if agent in ("whittle", "model-based", *LEARNERS) and layout.n_actions > 2:
            return layout.two_actions
        if agent == "model-based" and any(one.described.hidden for one in layout.models.values()):
            return "sources that hide nothing"
        if agent == "max-age" and any(
            "age" not in x.problem.view.sizes for x in layout.models.values()
        ):
            return 'an age in each source, and a model here has no field named "age"'
        return None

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
        features = MixedFeatures if self.layout.models else NetworkFeatures
        return Catalogue(view, {"dict": DictEncoding, "features": features})

    def actions(self, form: str | None = None) -> Actions:
        return NetworkActions(self.definition, form)

    def shared_features(self, trained: Problem, queue_limit: float) -> Encoding:
        known = list(layout_of(trained.definition).distinct)
        for k, link in enumerate(self.layout.sources):
            if link not in known:
                raise InputError(f"sources[{k}] is none of the kinds that the model was trained on")
        if (trained.budget is None) != (self.budget is None):
            has = "without" if trained.budget is None else "with"
            raise InputError(f"the model was trained {has} a budget, and runs only {has} one")
        features = trained.encodings.classes["features"]
        return features(self.encodings.view, self.queue_limit(queue_limit), known)  # type: ignore[call-arg]

    def learnt(self, copies: int, steps: int, seed: int) -> tuple[Network, Rule]:
        """The rule is the estimate's joint optimum if that is small and has no budget."""
        estimate = estimate_network(self, copies, steps, seed)
        if self.budget is None and self.is_contended and fits(estimate, MOST_SCORED_STATES):
            with suppress(ConvergenceError):  # The index needs no joint chain.
                return estimate, JointRule(joint_tables(*solve_joint(estimate))).run_on(self)
        return estimate, lp_index_rule(NetworkProblem(estimate)).run_on(self)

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
        """Whether there are fewer channels than links."""
        return self.definition.channels < self.n_links

    def obstacle(self) -> str | None:
        return obstacle(self.definition) if self.is_contended else None

    def relax(self) -> Relaxation:
        relaxed = relaxation(self.definition)
        return replace(relaxed, resource=self._reported(relaxed.resource))

    def resources_among(self, figures: Mapping[str, Any]) -> tuple[Any, Record]:
        return self._reported(figures["resource"]), {}

    def _reported(self, resource: Any) -> Any:
        """Return a figure of the resource, or None if it is a sum of unlike things or of none."""
        models = [one for one in self.definition.sources if isinstance(one, Model)]
        names = {budget_names(one) or extras_of(one).resource_names for one in models} - {()}
        is_one_resource = len({name for own in names for name in own}) <= 1
        return resource if self.budget is not None or is_one_resource else None

    def states_to_solve(self) -> float:
        return joint_size(self.definition)[0] if self.is_contended else 0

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
