"""The suite: its groups of tasks, its lengths of training, and the `score` of a run."""

from collections.abc import Sequence

from goal_env._benchmark.registry import Agent
from goal_env._benchmark.summary import Row
from goal_env._benchmark.sweep import Sweep
from goal_env._core.problem import Problem
from goal_env._evaluation.evaluate import evaluate
from goal_env._support.types import Record
from goal_env._tasks.catalogue import GROUPS

#: The steps after which the suite scores a learner. Each is a training of its own.
LENGTHS = (10**4, 10**5, 10**6)


def suite_tasks(names: Sequence[str]) -> list[str]:
    """Return the names with each group written out. No names mean the links and the networks."""
    return [task for name in names or ("links", "networks") for task in GROUPS.get(name, [name])]


def run_score(row: Row, random_cost: float) -> float:
    """Return a run's score: 1 at the optimum, and 0 at the cost of `random`.

    Overspending is charged.
    """
    random_excess = random_cost - row["optimum"]
    cost = row["cost"]
    if not row["feasible"]:
        cost = row["optimum"] + row["charged_gap"] * (abs(row["optimum"]) or 1.0)
    if random_excess <= 1e-12 * abs(random_cost):  # Nothing beats random sampling here.
        return float(cost <= random_cost + 1e-9 * abs(random_cost))
    return max(1 - (cost - row["optimum"]) / random_excess, 0.0)


def scored_rows(sweep: Sweep) -> list[Record]:
    """Return the rows of a sweep, each with its `score`."""
    random_costs: dict[Problem, float] = {}
    for job, _ in sweep.done:
        if job.problem not in random_costs:
            at_random, _ = Agent("random").make(job.problem)
            random_costs[job.problem] = evaluate(at_random, job.problem.definition).cost
    return [
        row if row["failed"] else row | {"score": run_score(row, random_costs[job.problem])}
        for (job, _), row in zip(sweep.runs, sweep.rows(), strict=True)
    ]
