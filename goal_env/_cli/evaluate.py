"""Score a saved run or a policy's CSV file."""

import argparse

from goal_env._cli import options, values
from goal_env._cli.output import heading, print_json, report_table
from goal_env._core.problem import Problem
from goal_env._evaluation.evaluate import evaluate
from goal_env._evaluation.inference import PolicyLike
from goal_env._evaluation.report import Report, report_columns
from goal_env._saved.runs import Run, load_run
from goal_env._support.errors import InputError
from goal_env._support.types import Record

PLOT_HELP = "the policy beside the optimum's, its thresholds in Z, the frontier, and where it loses"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments and flags."""
    parser.add_argument(
        "folder",
        metavar="DIR",
        type=values.path,
        help="from goal-env train; or a file from solve --policy",
    )
    parser.add_argument("scenario", nargs="?", help="score on this, and not on the run's own")
    options.add_settings(parser)
    options.add_network(parser)
    parser.add_argument("--sampled", action="store_true", help="score sampled, not greedy, actions")
    options.add_trust(parser)
    options.add_output(parser, PLOT_HELP)


def run(arguments: argparse.Namespace) -> None:
    """Score the run on its own problem or on another, and show the report."""
    if arguments.folder.suffix.lower() == ".csv" and not arguments.folder.is_dir():
        return _score_table(arguments)
    options.import_from_here()
    saved = load_run(arguments.folder, trust=arguments.trust)
    deterministic = not arguments.sampled
    problem = options.problem(arguments.scenario or saved.scenario, arguments)
    report = evaluate(saved.model, problem.definition, deterministic=deterministic)
    show(arguments, saved, problem, report, deterministic=deterministic)


def _score_table(arguments: argparse.Namespace) -> None:
    """Score the policy in a CSV file."""
    if arguments.scenario is None:
        raise InputError(f"name the link or the model to score {arguments.folder} on, after it")
    problem = options.problem(arguments.scenario, arguments)
    report = evaluate(arguments.folder, problem.definition)
    name = arguments.folder.name
    _show(arguments, name, {"agent": name}, arguments.folder, problem, report, True)


def show(
    arguments: argparse.Namespace,
    saved: Run,
    problem: Problem,
    report: Report,
    *,
    deterministic: bool,
) -> None:
    """Print a saved run's report, and draw its picture if one was asked for."""
    row: Record = {"agent": saved.algorithm, "seed": saved.seed, "steps": saved.steps}
    title = f"{saved.algorithm}, seed {saved.seed}, {saved.steps:,} steps"
    _show(arguments, title, row, saved.model, problem, report, deterministic)


def _show(
    arguments: argparse.Namespace,
    title: str,
    row: Record,
    policy: PolicyLike,
    problem: Problem,
    report: Report,
    deterministic: bool,
) -> None:
    row = row | problem.summary() | report_columns(report)
    if arguments.json:
        print_json(row)
    else:
        print(heading(title, row), report_table(row), sep="\n\n")
    if arguments.plot:
        from goal_env.plots._figures import learner_figure, save

        save(learner_figure(row["agent"], policy, problem, report, deterministic), arguments.plot)
