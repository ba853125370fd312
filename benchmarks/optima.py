"""Solve each task, and write the file that `goal-env tasks` lists: `make optima`."""

import json
from pathlib import Path

from goal_env._core.load import load_problem
from goal_env._tasks.catalogue import TASKS

optima = {}
for name in TASKS:
    problem = load_problem(name)
    best = problem.optimum()
    optima[name] = {
        "kind": problem.kind.name,
        "optimum": best.cost,
        "optimum_is_bound": best.is_bound,
    }
path = Path(__file__).parents[1] / "goal_env" / "_tasks" / "optima.json"
path.write_text(json.dumps(optima, indent=1) + "\n")
