"""List the suite's tasks, with their optima."""

import argparse

from goal_env._cli import options
from goal_env._cli.output import print_json
from goal_env._core.load import load_problem
from goal_env._tasks.catalogue import GROUPS
from goal_env._text import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments and flags."""
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    """Solve each task, and print the list."""
    rows = []
    lines = []
    listed = ((group, *pair) for group, tasks in GROUPS.items() for pair in tasks.items())
    for group, name, task in listed:
        problem = load_problem(name)
        optimum, _, _, is_bound = problem.optimum()
        figures = {"optimum": optimum, "optimum_is_bound": is_bound}
        place = {"group": group, "kind": problem.kind}
        rows.append({"name": name, **place, **figures, "probes": task.probes})
        qualifier = "at least " if is_bound else ""
        lines.append([name, group, f"{qualifier}{optimum:#.6g}", task.probes])
    if arguments.json:
        print_json(rows)
    else:
        print(table(["task", "group", "optimum", "probes"], lines, left=(0, 1, 3)))
