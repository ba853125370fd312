"""Score agents against the optimum, over scenarios, channels, budgets and seeds."""

import argparse
import itertools
import sys
import warnings
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

from goal_env._benchmark.jobs import case_name, plan
from goal_env._benchmark.registry import (
    LEARNERS,
    REFERENCE,
    Agent,
    check_learners,
    default_agents,
    find_agent,
)
from goal_env._benchmark.reports import REPORTS, write_reports
from goal_env._benchmark.store import open_store
from goal_env._benchmark.summary import CASE, cells, grouped, ranked, summarise
from goal_env._benchmark.sweep import Sweep, sweep
from goal_env._cli import options, parts, values
from goal_env._cli.output import exit_status, heading, print_json, say
from goal_env._errors import InputError
from goal_env._files.scenarios import load_scenario
from goal_env._model.scenario import Scenario
from goal_env._text import table

_SWEPT = ("success_prob", "budget")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenarios", nargs="*", default=["slow"], help=options.SCENARIO_HELP)
    options.add_settings(parser, _SWEPT)
    parser.add_argument(
        "--agents",
        metavar="NAME",
        nargs="+",
        action="extend",
        help=f"{', '.join([*REFERENCE, *LEARNERS])} (default: all); or your own module:factory",
    )
    options.add_sweep(parser)
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=values.path,
        help="keep each run, resume from those kept, and write tables and learning curves",
    )
    options.add_output(parser, "each run on the cost-budget frontier")


def run(arguments: argparse.Namespace) -> int:
    scenarios, seeds, out = _scenarios(arguments), values.seeds(arguments.seeds), arguments.out
    agents = _agents(arguments.agents, [scenario for _, scenario in scenarios])
    if any(":" in agent.name for agent in agents):
        sys.path.append(str(Path.cwd()))  # last, so that the user's files hide no library
    with redirect_stdout(sys.stderr):  # this imports the user's agents
        jobs = plan(scenarios, agents, seeds, arguments.steps, curves=out is not None)
    with open_store(out, REPORTS) if out else nullcontext() as store:
        result = sweep(jobs, say, store, arguments.workers, arguments.scheduler)
        if store and store.writable:
            write_reports(out, result)
            if curves := result.curve_rows():
                from goal_env.plots._figures import curves_figure, save

                save(curves_figure(curves), out / "curves.png")
    summary = summarise(result.rows())
    if arguments.json:
        print_json(ranked(result.rows(), summary))
    else:
        for number, lines in enumerate(grouped(summary, CASE)):
            header, rows = cells(lines)
            print("\n" * bool(number) + heading(lines[0]["scenario"], lines[0]))
            print(f"optimal cost {lines[0]['optimum']:#.6g}\n")
            print(table(header, rows, left=(0, len(header) - 1)))
    if arguments.plot and result.done:
        _plot(result, arguments.plot)
    return exit_status(result)


def _scenarios(arguments: argparse.Namespace) -> list[tuple[str, Scenario]]:
    choices = {}
    for key, given in options.settings(arguments).items():
        try:
            choices[key] = values.numbers(given) if key in _SWEPT else [given]
        except InputError as error:
            raise InputError(f"--{key.replace('_', '-')}: {error}") from None
    grid = [
        dict(zip(choices, chosen, strict=True)) for chosen in itertools.product(*choices.values())
    ]
    loaded = {name: load_scenario(name) for name in arguments.scenarios}
    return [
        (name, base.replace(**changes, **parts.changes(arguments, base)))
        for name, base in loaded.items()
        for changes in grid
    ]


def _agents(names: list[str] | None, scenarios: list[Scenario]) -> list[Agent]:
    if names is not None:
        return [find_agent(name) for name in values.words(names)]
    try:
        check_learners()
    except ImportError as error:
        warnings.warn(f"leaving out the learners: {error}", stacklevel=2)
        return default_agents(REFERENCE, scenarios)
    return default_agents([*REFERENCE, *LEARNERS], scenarios)


def _plot(result: Sweep, path: Path) -> None:
    from goal_env.plots._figures import frontiers_figure, save

    runs = [job.columns() | {"on": job.scenario, "report": r.report} for job, r in result.done]
    cases = []
    for case in grouped(runs, CASE):
        agents = grouped(case, ["agent"])
        reports = {seeds[0]["agent"]: [run["report"] for run in seeds] for seeds in agents}
        cases.append((case_name(case[0]), case[0]["on"], reports))
    save(frontiers_figure(cases), path)
