"""The public functions. Here a name, a path or a dict becomes a `Scenario`, and goes no further."""

from typing import Any

from goal_env._errors import whole
from goal_env._exact.links import check_solvable
from goal_env._exact.solver import Frontier, Solution, link_frontier, solve_link
from goal_env._files.scenarios import ScenarioLike, load_scenario
from goal_env._policies.adapters import as_policy
from goal_env._policies.base import STEPS
from goal_env._scoring.evaluation import Report, score


def solve(scenario: ScenarioLike) -> Solution:
    """The exact constrained optimum of a scenario, a preset or a scenario file.

    Raises:
        InputError: the link is past the size limits. A plain one may have a source of 512 states
            if dense, or 2,048 if banded. One with parts may have 500,000 states in all.
        ConvergenceError: the answer could not be proven by its lower bound.
    """
    return solve_link(load_scenario(scenario))[0]


def frontier(scenario: ScenarioLike) -> Frontier:
    """The exact curve of optimal cost against budget. The scenario's own budget plays no part."""
    return link_frontier(load_scenario(scenario))


def evaluate(
    policy: Any,
    scenario: ScenarioLike,
    *,
    deterministic: bool = True,
    observation: Any = "dict",
    queue_limit: float | None = None,
    queue_levels: int | None = None,
    steps: int = STEPS,
    seed: int = 0,
) -> Report:
    """Score a policy by its long-run averages from the environment's start.

    They are computed from the policy's Markov chain. Where that chain is too large, where a
    policy reads a queue that lies on no lattice, or where it draws its own actions or has a memory
    of its own, they are simulated instead, and the report says so.

    Args:
        policy: a table of send probabilities or a `Mixture` of them; a reference agent; a
            Stable-Baselines3 model; a function from an observation, or from a batch of them, to
            send probabilities; or any other object with `predict`, which is simulated.
        scenario: a `Scenario`, the name of a preset, or the path of a scenario file.
        deterministic: score a model on its greedy actions, or else on sampled ones.
        observation: the encoding that a function is shown, by name or by its space. With
            "discrete", a table has an entry for each index. A model's is told by its own space.
        queue_limit: the limit of the queue that the policy reads, if it is not the default.
        queue_levels: as in the environment, for a function of "discrete" observations.
        steps: the length of each run of a simulation.
        seed: the seed of a simulation.
    """
    scenario = load_scenario(scenario)
    steps, seed = whole("steps", steps, 3), whole("seed", seed)
    check_solvable(scenario)
    adapted = as_policy(
        policy,
        scenario,
        deterministic=deterministic,
        observation=observation,
        queue_limit=queue_limit,
        queue_levels=queue_levels,
        steps=steps,
    )
    return score(adapted, steps, seed)
