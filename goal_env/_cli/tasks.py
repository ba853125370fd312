"""List the suite's tasks, with their optima."""

import argparse

from goal_env._cli import options
from goal_env._cli.output import print_json
from goal_env._model.tasks import TASKS
from goal_env._problems.load import load_problem
from goal_env._text import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    rows, lines = [], []
    for name, task in TASKS.items():
        problem = load_problem(name)
        (optimum, is_bound), kind = problem.optimum(), problem.kind
        figures = {"optimum": optimum, "optimum_is_bound": is_bound}
        rows.append({"name": name, "kind": kind, **figures, "probes": task.probes})
        lines.append([name, kind, "at least " * is_bound + f"{optimum:#.6g}", task.probes])
    if arguments.json:
        print_json(rows)
    else:
        print(table(["task", "kind", "optimum", "probes"], lines, left=(0, 1, 3)))
