"""Score a saved run. Its model is a pickle: open only runs that you trust."""

import argparse
from dataclasses import asdict
from pathlib import Path

from goal_env._api import evaluate
from goal_env._benchmark.registry import learning
from goal_env._cli import options, values
from goal_env._cli.output import heading, print_json, report_table
from goal_env._model.scenario import summary_of

PLOT = "the policy beside the optimum's, its thresholds in Z, and its place on the frontier"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=values.path, help="from goal-env train")
    parser.add_argument("--sampled", action="store_true", help="score sampled, not greedy, actions")
    options.add_output(parser, PLOT)


def run(arguments: argparse.Namespace) -> None:
    score(arguments, arguments.folder, deterministic=not arguments.sampled)


def score(arguments: argparse.Namespace, folder: Path, *, deterministic: bool) -> None:
    saved = learning().load_run(folder)
    report = evaluate(saved.model, saved.scenario, deterministic=deterministic)
    row = {"agent": saved.algorithm, "seed": saved.seed, "steps": saved.steps}
    row |= summary_of(saved.scenario) | asdict(report)
    if arguments.json:
        print_json(row)
    else:
        name = f"{saved.algorithm}, seed {saved.seed}, {saved.steps:,} steps"
        print(heading(name, row), report_table(row), sep="\n\n")
    if arguments.plot:
        from goal_env.plots._figures import model_figure, save

        figure = model_figure(
            saved.algorithm, saved.model, saved.scenario, report, deterministic=deterministic
        )
        save(figure, arguments.plot)
