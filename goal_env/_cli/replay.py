"""Run agents along a recorded trace, beside what the model predicts."""

import argparse
import functools
import sys
from collections.abc import Callable
from contextlib import redirect_stdout

from goal_env._benchmark.registry import (
    NAMES,
    REFERENCE,
    USUAL,
    agent_among,
    default_agents,
    find_agent,
)
from goal_env._cli import options, values
from goal_env._cli.output import announce_reading, heading, print_json, reading_text
from goal_env._core.load import NAMED, load_problem
from goal_env._core.problem import FIGURES, Problem
from goal_env._evaluation.evaluate import score
from goal_env._evaluation.inference import PolicyLike, infer_policy
from goal_env._evaluation.report import within_budget
from goal_env._link.scenario import summary_of
from goal_env._logs.replay import complete_steps, read_states, replay, replay_count, resource_noise
from goal_env._markov.threads import one_thread
from goal_env._saved.runs import Run, load_run
from goal_env._support.progress import say
from goal_env._support.run_defaults import LEARNERS
from goal_env._support.text import table
from goal_env._support.types import Record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments and flags."""
    parser.add_argument("scenario", help="a preset, a task, a scenario file, or a saved run")
    options.add_trace(parser)
    options.add_settings(parser)
    parser.add_argument(
        "--agents",
        metavar="NAME",
        nargs="+",
        action="extend",
        help=f"{', '.join(REFERENCE)} (default: all); a saved run's folder; or module:factory",
    )
    parser.add_argument(
        "--seed", type=values.parsed(values.seed), default=0, help="of the channel (default: 0)"
    )
    options.add_trust(parser)
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    """Replay each agent along the trace, and print its averages beside the model's."""
    names = values.words(arguments.agents) if arguments.agents else []
    source = arguments.scenario
    open_run = functools.cache(functools.partial(load_run, trust=arguments.trust))
    options.import_from_here()
    if _is_run(source):
        source = open_run(source).scenario
    scenario = options.scenario(source, arguments)
    problem = load_problem(scenario)
    names = names or [agent.name for agent in default_agents(REFERENCE, [problem])]
    if _is_run(arguments.scenario) and arguments.scenario not in names:
        names.insert(0, arguments.scenario)
    makers = {name: _maker(name, problem, arguments.seed, open_run) for name in names}
    announce_reading(arguments.trace)
    states, readings = read_states(scenario, arguments.trace, options.trace_options(arguments))
    steps = len(complete_steps(states))
    rows = []
    for name, make in makers.values():
        say(f"replaying {name}")
        with redirect_stdout(sys.stderr), one_thread():  # A user's agent may print.
            policy = infer_policy(make(), problem)
            replayed = replay(policy, states, arguments.seed)
            predicted = score(policy)
        row: Record = {"scenario": arguments.scenario, "agent": name, "steps": steps}
        least_spent = replayed["resource"] - resource_noise(scenario, steps)
        row |= replayed | {"feasible": within_budget(least_spent, scenario.budget)}
        rows.append(row | {f"predicted_{key}": getattr(predicted, key) for key in FIGURES})
    if arguments.json:
        print_json(rows)
    else:
        print(heading(arguments.scenario, summary_of(scenario)), reading_text(readings), sep="\n")
        _show(rows, steps)


def _is_run(name: str) -> bool:
    """Return whether a name is the folder of a saved run. A preset's or an agent's never is."""
    return name not in (*NAMED, *NAMES) and (values.path(name) / "run.json").is_file()


def _maker(
    name: str, problem: Problem, seed: int, open_run: Callable[[str], Run]
) -> tuple[str, Callable[[], PolicyLike]]:
    """Return the agent's name and a function that makes it, or refuse it at once."""
    if _is_run(name) or (":" not in name and "/" in name):
        model = open_run(name).model
        return name, lambda: model
    if ":" in name:
        agent = find_agent(name)
    else:
        agent = agent_among(name, [known for known in USUAL if known not in LEARNERS])
    agent.check_applies([problem])
    with redirect_stdout(sys.stderr):
        steps = agent.steps(problem, None)
    return agent.name, lambda: agent.make(problem, seed, steps)[0]


def _show(rows: list[Record], steps: int) -> None:
    """Print the table of replayed and predicted averages."""
    draws = f"{replay_count(steps)} or more draws of the channel"
    print(f"{steps:,} steps of the trace, averaged over {draws}\n")
    named = (title for key in FIGURES for title in (key.replace("_", " "), "model"))
    header = ["agent", *named, "note"]
    lines = [
        [row["agent"]]
        + [f"{row[prefix + key]:#.4g}" for key in FIGURES for prefix in ("", "predicted_")]
        + ["" if row["feasible"] else "OVER BUDGET"]
        for row in rows
    ]
    print(table(header, lines, left=(0, len(header) - 1)))
    if any(not row["feasible"] and row["agent"].endswith("dpp") for row in rows):
        print("\nThe drift agents overspend until their queue has filled, on any source.")
