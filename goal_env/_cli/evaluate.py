"""Score a saved run. Its model is a pickle: open only runs that you trust."""

import argparse
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from goal_env._api import evaluate
from goal_env._benchmark.registry import learning
from goal_env._cli import options, values
from goal_env._cli.output import heading, print_json, report_table
from goal_env._model.network import Links, problem_summary

PLOT = "the policy beside the optimum's, its thresholds in Z, and its place on the frontier"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=values.path, help="from goal-env train")
    parser.add_argument("scenario", nargs="?", help="score on this, and not on the run's own")
    options.add_settings(parser)
    options.add_network(parser)
    parser.add_argument("--sampled", action="store_true", help="score sampled, not greedy, actions")
    options.add_output(parser, PLOT)


def run(arguments: argparse.Namespace) -> None:
    def other(own: Any) -> Any:
        return options.problem(arguments.scenario or own, arguments)

    score(arguments, arguments.folder, deterministic=not arguments.sampled, other=other)


def score(
    arguments: argparse.Namespace,
    folder: Path,
    *,
    deterministic: bool,
    other: Callable[[Any], Any] | None = None,
) -> None:
    """`other` gives the problem to score on, from the run's own."""
    saved = learning().load_run(folder)
    problem = saved.scenario if other is None else other(saved.scenario)
    report = evaluate(saved.model, problem, deterministic=deterministic)
    row = {"agent": saved.algorithm, "seed": saved.seed, "steps": saved.steps}
    row |= problem_summary(problem) | asdict(report)
    if arguments.json:
        print_json(row)
    else:
        name = f"{saved.algorithm}, seed {saved.seed}, {saved.steps:,} steps"
        print(heading(name, row), report_table(row), sep="\n\n")
    if arguments.plot:
        from goal_env.plots._figures import model_figure, rivals_figure, save

        if isinstance(problem, Links):
            figure = rivals_figure(saved.algorithm, problem, report)
        else:
            figure = model_figure(
                saved.algorithm, saved.model, problem, report, deterministic=deterministic
            )
        save(figure, arguments.plot)
