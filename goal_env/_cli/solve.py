"""Print the exact optimum and its policy."""

import argparse
from dataclasses import asdict

from goal_env._cli import options
from goal_env._cli.output import heading, matrix_table, print_json, say, settings_of
from goal_env._exact.columns import narrow_order
from goal_env._exact.solver import Solution, solve
from goal_env._model.policies import as_mixture
from goal_env._model.scenario import Scenario
from goal_env._text import table

_SLOW = 200  # states


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", default="slow", help=options.SCENARIO_HELP)
    options.add_settings(parser)
    options.add_output(parser, "the policy and the cost-budget frontier")


def run(arguments: argparse.Namespace) -> None:
    scenario = options.scenario(arguments.scenario, arguments)
    if scenario.n_states > _SLOW:
        narrow_order(scenario.transition)
        say(f"solving a source with {scenario.n_states:,} states")
    best = solve(scenario)
    if arguments.json:
        head = {"scenario": arguments.scenario, **settings_of(scenario), "labels": scenario.labels}
        print_json(head | asdict(best))
    else:
        print(heading(arguments.scenario, settings_of(scenario)), _text(best, scenario), sep="\n\n")
    if arguments.plot:
        from goal_env.plots._figures import optimum_figure, save

        say(f"drawing {arguments.plot}")
        save(optimum_figure(scenario, best.policy), arguments.plot)


def _text(best: Solution, scenario: Scenario) -> str:
    spare = " (more budget would buy nothing)" if best.multiplier == 0 else ""
    figures = [
        ["lower bound", f"{best.lower_bound:.10g}"],
        ["resource", f"{best.resource:.6g} of a budget of {scenario.budget:g}{spare}"],
        ["multiplier", f"{best.multiplier:.6g}"],
    ]
    parts = [table(["optimal cost", f"{best.cost:.10g}"], figures, left=(0, 1))]
    mixture = as_mixture(best.policy, scenario.n_states)
    if split := len(mixture.tables) > 1:
        parts.append("No single table is optimal. Draw one of these at the start, and keep it.")
    for weight, policy in zip(mixture.weights, mixture.tables, strict=True):
        title = "Probability of sending" + (f", in a share {weight:.6g} of runs" if split else "")
        parts.append(
            f"{title}:\n" + matrix_table("source \\ estimate", scenario.labels, policy, ".4g")
        )
    return "\n\n".join(parts)
