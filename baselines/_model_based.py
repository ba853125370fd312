"""Certainty equivalence: act at random, estimate the model, and solve the estimate."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import numpy as np

from goal_env._errors import ConvergenceError, whole
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.policy import own_generator
from goal_env._evaluation.queue_rule import PricedRule, QueueRule
from goal_env._evaluation.rules import Rule
from goal_env._evaluation.schedulers import JointRule, Scheduler
from goal_env._model.actions import highest_positive
from goal_env._model.costs import cost_unit
from goal_env._model.model import Model
from goal_env._model.network import Network
from goal_env._model.scenario import Scenario, pulls
from goal_env._model.state import State, select, stacked
from goal_env._problems.link import LinkProblem
from goal_env._problems.load import load_problem
from goal_env._problems.model import ModelProblem
from goal_env._problems.network import NetworkProblem
from goal_env._solvers.joint import fits
from goal_env._solvers.joint_solver import solve_joint
from goal_env._solvers.model_solver import solve_model, values_at_prices
from goal_env._solvers.solver import solve_link
from goal_env._solvers.whittle import local_index
from goal_env._storage.networks import Definition, ProblemLike
from goal_env._types import Array

from ._estimation import LinkEstimate
from ._experience import Copies, experience
from ._model_estimation import estimate_model
from ._schedulers import lp_index_rule

_EPISODE_SLOTS = 8  # Episodes are short, so that many pairs of states are met.
# At a backlog of this many samples, the queue's price is the estimate's multiplier.
_WORKING_BACKLOG = 600
# The estimate is solved at these multiples of that multiplier.
_RISES = np.array([1 + 1e-6, 1.03, 1.07, 1.15, 1.3, 1.5, 2, 3, 5, 8])
_PRICES = np.array([0, *1 / _RISES[-2::-1], *_RISES])
_MOST_JOINT_STATES = 2**17
_SLOTS_COUNTED_TOGETHER = 64  # Slot by slot, a network of many unlike links is slow to count.


class ModelBased:
    """This agent estimates the source, channel, harvest and costs from observations and `info`.

    It then solves its estimate. A sample is sent where that is optimal there, at the
    price that a queue of its own sets, so it keeps the true budget however wrong the estimate is.
    On a network it pools the links of each source. It follows the estimate's joint optimum where
    that is small and there is no budget, and its `LPIndex` otherwise. It needs no torch.
    A puller never sees the source, and estimates it from the samples that it receives.

    Of a `Model` it knows only the states, the actions and what each spends. It starts where the
    model does, and must explore to find the rest.

    Args:
        scenario: a link, a network or a model, or the name or file of one.
        steps: how many steps of the environment to take, summed over its copies.
        seed: the same seed gives the same agent.

    Attributes:
        estimate: the `Scenario`, `Network` or `Model` that it believes in. A model's estimate has a
            last state of its own, which stands for all that it has not seen.
        predict, reset: as for the reference agents.
    """

    def __init__(self, scenario: ProblemLike, *, steps: int = 100_000, seed: int = 0) -> None:
        problem = load_problem(scenario)
        steps = whole("steps", steps, 1)
        seed = whole("seed", seed)
        copies = int(np.clip(min(steps // 200, 4096 // problem.n_links), 1, 256))
        estimate_from_experience, rule_for = _METHODS[problem.kind]
        self.estimate: Scenario | Network | Model = estimate_from_experience(
            problem, copies, steps, seed
        )
        agent = RuleAgent(rule_for(problem, self.estimate), seed)
        self.predict, self.reset = agent.predict, agent.reset

    def __repr__(self) -> str:
        return f"<ModelBased, which believes in {self.estimate}>"


def _estimate_link(link: LinkProblem, copies: int, steps: int, seed: int) -> Scenario:
    """Send at random for so many steps, and return the link that they suggest."""
    env = Copies(link, copies, multiplier=0.0)
    found = LinkEstimate(link.definition)
    random = own_generator(seed)
    rates = np.linspace(0.5, 0.02, copies)  # Some copies send often, and some let the age grow.
    for before, _, asked, after, info in experience(
        env, lambda *_: random.random(copies) < rates, steps, _EPISODE_SLOTS, seed
    ):
        found.add(before, asked, after, info["actuation_cost"], info["delivered"] > 0)
    return found.scenario()


def _estimate_network(problem: NetworkProblem, copies: int, steps: int, seed: int) -> Network:
    """Schedule at random for so many steps, and return the network that they suggest."""
    network = problem.definition
    env = Copies(problem, copies, action="scores", multiplier=0.0)
    found = [LinkEstimate(link) for link in problem.layout.kinds]
    random = own_generator(seed)
    sees_source = problem.layout.per_link([not pulls(link) for link in problem.layout.kinds])

    def act(state: State, _: Array) -> Array:
        is_right = (state.source == state.estimate) & sees_source
        return random.uniform(-0.2, 1, state.estimate.shape) - 0.1 * is_right

    slots = experience(env, act, steps, 4 * _EPISODE_SLOTS, seed)
    while some := list(islice(slots, _SLOTS_COUNTED_TOGETHER)):
        before, after = stacked([one.before for one in some]), stacked([one.after for one in some])
        asked = highest_positive(np.vstack([one.actions for one in some]), network.channels) > 0
        costs = np.vstack([one.info["actuation_costs"] for one in some])
        for kind, estimate in enumerate(found):
            own = (slice(None), problem.layout.kind_of == kind)
            estimate.add(select(before, own), asked[own], select(after, own), costs[own], None)
    links = dict(
        zip(problem.layout.kinds, (estimate.scenario() for estimate in found), strict=True)
    )
    sources = [links[link] for link in problem.layout.sources]
    return Network(sources, network.counts, network.channels, network.budget)


def _queue_rule(link: LinkProblem, estimate: Scenario) -> QueueRule:
    """Return the rule that acts, at each backlog, as is best for the estimate at that price."""
    multiplier = solve_link(estimate)[0].multiplier
    sample_cost = estimate.sample_cost
    price = multiplier * sample_cost or 0.05 * (cost_unit(estimate) or 1.0)
    index = local_index(estimate, price * _PRICES, len(_PRICES) // 2 - 1)
    if ages := link.space.sizes.get("sample_age"):  # The estimate has a cap of its own.
        index = index.take(np.arange(ages), link.space.names.index("sample_age"), mode="clip")
    backlog = _WORKING_BACKLOG * sample_cost
    return QueueRule(link, backlog * index / price, backlog if multiplier > 0 else 0.0, quick=True)


def _priced_rule(model: ModelProblem, estimate: Model) -> PricedRule:
    """Return the same for a model. Between two prices, it goes by the values of the nearer."""
    multiplier = solve_model(estimate).multiplier
    price = multiplier or 0.05 * (float(np.ptp(estimate.cost)) or 1.0) / model.most_spent
    shares = _PRICES if model.budget is not None else _PRICES[:1]
    backlog = _WORKING_BACKLOG * model.most_spent
    values = values_at_prices(estimate, price * shares)[:, :-1] * backlog / price
    edges = backlog * (shares[:-1] + shares[1:]) / 2
    return PricedRule(model, values, edges, backlog if multiplier > 0 else 0.0, quick=True)


def _scheduler(network: NetworkProblem, estimate: Network) -> Scheduler:
    """Return the estimate's joint optimum if it is small and has no budget, or its `LPIndex`."""
    if network.budget is None and network.is_contended and fits(estimate, _MOST_JOINT_STATES):
        with suppress(ConvergenceError):  # The index needs no joint chain.
            return JointRule(solve_joint(estimate)[1]).run_on(network)
    return lp_index_rule(NetworkProblem(estimate)).run_on(network)


#: For each kind of problem, how it is estimated and how a rule is made from the estimate.
_METHODS: dict[str, tuple[Callable[..., Definition], Callable[..., Rule]]] = {
    "link": (_estimate_link, _queue_rule),
    "network": (_estimate_network, _scheduler),
    "model": (estimate_model, _priced_rule),
}
