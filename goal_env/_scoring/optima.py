"""The optimum of a link or a network, or for a network that is too large, its bound."""

import dataclasses
import functools

from goal_env._errors import ConvergenceError, notice
from goal_env._model.costs import base_costs, cost_sizes
from goal_env._model.network import Links, Problem, links_of
from goal_env._model.scenario import Scenario
from goal_env._policies.network_agent import SchedulerAgent
from goal_env._policies.schedulers import JointRule, Separately
from goal_env._solvers.joint_solver import obstacle, solve_joint
from goal_env._solvers.links import check_solvable
from goal_env._solvers.relaxation import relaxation
from goal_env._solvers.solver import Solution, optimal_cost, solve_link


def check_scorable(problem: Problem) -> None:
    for link in links_of(problem):
        check_solvable(link)
    if isinstance(problem, Links):
        problem._check_runnable()


def cost_scale(problem: Problem) -> float:
    """Beside which an optimum may count as 0."""
    return sum(
        count * (abs(float(link.stationary @ base_costs(link))) + cost_sizes(link).small)
        for link, count in links_of(problem).items()
    )


def solve_network(network: Links) -> Solution:
    if network.channels < network.n_links:
        best, tables = solve_joint(network)
        return dataclasses.replace(best, policy=SchedulerAgent(JointRule(tables)))
    # With a channel for each link nothing is relaxed, and each gets its share of the budget.
    relaxed, kinds = relaxation(network), network._kinds
    rates = [1.0] * len(kinds) if network.budget is None else relaxed._rates
    own = [
        solve_link(link.replace(budget=max(rate, 0.0) * link.sample_cost))[0]
        for link, rate in zip(kinds, rates, strict=True)
    ]
    cost = sum(count * best.cost for count, best in zip(kinds.values(), own, strict=True))
    terms = abs(cost) + cost_scale(network) + relaxed.multiplier * relaxed.resource
    if cost - relaxed.cost > 1e-8 * terms:
        raise ConvergenceError(
            f"no optimum: the cost is only proven to within {cost - relaxed.cost:.2g}. "
            "relax gives a lower bound"
        )
    return Solution(
        cost=cost,
        resource=sum(
            count * best.resource for count, best in zip(kinds.values(), own, strict=True)
        ),
        multiplier=relaxed.multiplier,
        lower_bound=min(relaxed.cost, cost),
        policy=SchedulerAgent(Separately(network, [best.policy for best in own])),
    )


def has_optimum(network: Links) -> bool:
    return network.channels >= network.n_links or obstacle(network) is None


@functools.lru_cache(maxsize=8)
def yardstick(problem: Problem) -> tuple[float, bool]:
    """What gaps are measured from, and whether that is only a lower bound."""
    if isinstance(problem, Scenario):
        return optimal_cost(problem), False
    if has_optimum(problem):
        try:
            return solve_network(problem).cost, False
        except ConvergenceError as error:
            notice(f"the gap is measured from a bound, since there is {error}")
    return relaxation(problem).cost, True
