"""The public functions. Here a name, a path or a dict is loaded, and goes no further."""

from typing import Any

from goal_env._errors import whole
from goal_env._model.scenario import Scenario
from goal_env._policies.adapters import as_policy
from goal_env._policies.generators import seeded_generators
from goal_env._scoring.evaluation import Report, score
from goal_env._scoring.optima import check_scorable, solve_network
from goal_env._solvers.relaxation import Relaxation, relaxation
from goal_env._solvers.solver import Frontier, Solution, link_frontier, solve_link
from goal_env._storage.networks import NetworkLike, ProblemLike, load_network, load_problem
from goal_env._storage.scenarios import ScenarioLike, load_scenario


def solve(scenario: ProblemLike) -> Solution:
    """The exact constrained optimum of a link or a small network, or of the name or file of one.

    Raises:
        InputError: it is past the size limits. A plain link may have a source of 512 states if
            dense, or 2,048 if banded. A link with parts may have 500,000 states in all, and a
            network 2,097,152 joint states.
        ConvergenceError: the answer could not be proven by its lower bound.
    """
    problem = load_problem(scenario)
    return solve_link(problem)[0] if isinstance(problem, Scenario) else solve_network(problem)


def relax(network: NetworkLike) -> Relaxation:
    """A proven lower bound on the cost of a network of any size.

    It lets the channels, like the budget, bind only on average. That leaves one link problem for
    each distinct source, so the time does not depend on the counts.
    """
    return relaxation(load_network(network))


def frontier(scenario: ScenarioLike) -> Frontier:
    """The exact curve of optimal cost against budget. The scenario's own budget plays no part."""
    return link_frontier(load_scenario(scenario))


def evaluate(
    policy: Any,
    scenario: ProblemLike,
    *,
    deterministic: bool = True,
    observation: Any = "dict",
    queue_limit: float | None = None,
    queue_levels: int | None = None,
    steps: int | None = None,
    seed: int = 0,
) -> Report:
    """Score a policy by its long-run averages from the environment's start.

    They are computed from the policy's Markov chain. Where that chain is too large, where a
    policy reads a queue that lies on no lattice, or where it draws its own actions or has a memory
    of its own, they are simulated instead, and the report says so.

    Args:
        policy: a table of send probabilities or a `Mixture` of them; a reference agent; a
            Stable-Baselines3 model; a function from an observation, or from a batch of them, to
            send probabilities; or any other object with `predict`, which is simulated. On a
            network, a function returns actions or scores.
        scenario: a `Scenario` or a `Network`, or the name or file of one.
        deterministic: score a model on its greedy actions, or else on sampled ones.
        observation: the encoding that a function is shown, by name or by its space. With
            "discrete", a table has an entry for each index. By default it is the agent's own
            `observation_space`, which a function may have too, or else "dict".
        queue_limit: the limit of the queue that the policy reads, if it is not the default.
        queue_levels: as in the environment, for a function of "discrete" observations.
        steps: the length of each run of a simulation: 30,000, or fewer on a large network.
        seed: the seed of a simulation, and of the agent's draws from the global generators of
            Python, NumPy and torch. Those are left as they were found.
    """
    problem, seed = load_problem(scenario), whole("seed", seed)
    steps = None if steps is None else whole("steps", steps, 3)
    check_scorable(problem)
    with seeded_generators(seed, policy):
        adapted = as_policy(
            policy,
            problem,
            deterministic=deterministic,
            observation=observation,
            queue_limit=queue_limit,
            queue_levels=queue_levels,
            steps=steps,
        )
        return score(adapted, steps, seed)
