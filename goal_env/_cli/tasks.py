"""List the suite's tasks, with their optima."""

import argparse
import json
from importlib import resources

from goal_env._cli import options
from goal_env._cli.output import print_json
from goal_env._support.text import table
from goal_env._tasks.catalogue import GROUPS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments and flags."""
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    """Print the list. Solving the tasks would take a minute, so their optima are kept in a file."""
    solved = json.loads(resources.files("goal_env._tasks").joinpath("optima.json").read_text())
    rows = []
    lines = []
    listed = ((group, *pair) for group, tasks in GROUPS.items() for pair in tasks.items())
    for group, name, task in listed:
        figures = solved[name]
        rows.append({"name": name, "group": group, **figures, "probes": task.probes})
        qualifier = "at least " if figures["optimum_is_bound"] else ""
        lines.append([name, group, f"{qualifier}{figures['optimum']:#.6g}", task.probes])
    if arguments.json:
        print_json(rows)
    else:
        print(table(["task", "group", "optimum", "probes"], lines, left=(0, 1, 3)))
