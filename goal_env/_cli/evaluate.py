"""Score a saved run. Its model is a pickle: open only runs that you trust."""

import argparse
from dataclasses import asdict
from typing import Any

from goal_env._benchmark.registry import learning
from goal_env._cli import options, values
from goal_env._cli.output import heading, print_json, report_table
from goal_env._evaluation.evaluate import evaluate
from goal_env._evaluation.report import Report
from goal_env._problems.base import Problem

PLOT = "the policy beside the optimum's, its thresholds in Z, and its place on the frontier"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=values.path, help="from goal-env train")
    parser.add_argument("scenario", nargs="?", help="score on this, and not on the run's own")
    options.add_settings(parser)
    options.add_network(parser)
    parser.add_argument("--sampled", action="store_true", help="score sampled, not greedy, actions")
    options.add_output(parser, PLOT)


def run(arguments: argparse.Namespace) -> None:
    saved, deterministic = learning().load_run(arguments.folder), not arguments.sampled
    problem = options.problem(arguments.scenario or saved.scenario, arguments)
    report = evaluate(saved.model, problem.definition, deterministic=deterministic)
    show(arguments, saved, problem, report, deterministic=deterministic)


def show(
    arguments: argparse.Namespace,
    saved: Any,
    problem: Problem,
    report: Report,
    *,
    deterministic: bool,
) -> None:
    row = {"agent": saved.algorithm, "seed": saved.seed, "steps": saved.steps}
    row |= problem.summary() | asdict(report)
    if arguments.json:
        print_json(row)
    else:
        name = f"{saved.algorithm}, seed {saved.seed}, {saved.steps:,} steps"
        print(heading(name, row), report_table(row), sep="\n\n")
    if arguments.plot:
        from goal_env.plots._figures import model_figure, rivals_figure, save

        if problem.kind == "network":
            figure = rivals_figure(saved.algorithm, problem, report)
        else:
            figure = model_figure(
                saved.algorithm,
                saved.model,
                problem.definition,
                report,
                deterministic=deterministic,
            )
        save(figure, arguments.plot)
