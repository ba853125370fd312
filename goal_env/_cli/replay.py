"""Run the reference agents along a recorded trace, beside what the model predicts."""

import argparse
from typing import Any

from goal_env._api import evaluate
from goal_env._benchmark.registry import REFERENCE, agent_among, default_agents
from goal_env._cli import options, values
from goal_env._cli.output import announce_reading, heading, print_json
from goal_env._model.scenario import summary_of
from goal_env._policies.agent import rule_of
from goal_env._progress import say
from goal_env._scoring.evaluation import within_budget
from goal_env._text import table
from goal_env._traces.replay import read_states, replay, resource_noise, runs_for, steps_of

_FIGURES = ("cost", "resource", "reconstruction_error")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help=options.SCENARIO_HELP)
    options.add_trace(parser)
    options.add_settings(parser)
    parser.add_argument(
        "--agents",
        metavar="NAME",
        nargs="+",
        action="extend",
        help=f"{', '.join(REFERENCE)} (default: all)",
    )
    parser.add_argument(
        "--seed", type=values.parsed(values.seed), default=0, help="of the channel (default: 0)"
    )
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    scenario = options.scenario(arguments.scenario, arguments)
    agents = default_agents(REFERENCE, [scenario])
    if arguments.agents:
        agents = [agent_among(name, REFERENCE) for name in values.words(arguments.agents)]
    for agent in agents:
        agent.check_applies([scenario])
    announce_reading(arguments.trace)
    states = read_states(scenario, arguments.trace, arguments.column, arguments.encoding)
    steps, rows = len(steps_of(states)), []
    for agent in agents:
        say(f"replaying {agent.name}")
        made, _ = agent.make(scenario, arguments.seed)
        rule, predicted = rule_of(made), evaluate(made, scenario)
        assert rule is not None
        row: dict[str, Any] = {"scenario": arguments.scenario, "agent": agent.name, "steps": steps}
        row |= replay(rule, states, arguments.seed)
        least_spent = row["resource"] - resource_noise(scenario, steps)
        row["feasible"] = within_budget(least_spent, scenario.budget)
        rows.append(row | {f"predicted_{key}": getattr(predicted, key) for key in _FIGURES})
    if arguments.json:
        print_json(rows)
        return
    print(heading(arguments.scenario, summary_of(scenario)))
    print(f"{steps:,} steps of the trace, averaged over {runs_for(steps)} draw(s) of the channel\n")
    header = [
        "agent",
        "cost",
        "model",
        "resource",
        "model",
        "reconstruction error",
        "model",
        "note",
    ]
    lines = [
        [row["agent"]]
        + [f"{row[prefix + key]:#.4g}" for key in _FIGURES for prefix in ("", "predicted_")]
        + ["" if row["feasible"] else "OVER BUDGET"]
        for row in rows
    ]
    print(table(header, lines, left=(0, len(header) - 1)))
    if any(not row["feasible"] and row["agent"].endswith("dpp") for row in rows):
        print("\nThe drift agents overspend until their queue has filled, on any source.")
