"""Score agents against the optimum, over scenarios, channels, budgets and seeds."""

import argparse
import itertools
import sys
import warnings
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

from goal_env._benchmark.jobs import Case, case_name, plan
from goal_env._benchmark.registry import (
    LEARNERS,
    NAMES,
    Agent,
    check_learners,
    default_agents,
    find_agent,
)
from goal_env._benchmark.reports import REPORTS, write_reports
from goal_env._benchmark.store import open_store
from goal_env._benchmark.summary import CASE, cells, grouped, ranked, summarise
from goal_env._benchmark.sweep import Sweep, sweep
from goal_env._cli import options, values
from goal_env._cli.output import exit_status, heading, print_json, say
from goal_env._errors import InputError
from goal_env._files.networks import load_problem
from goal_env._text import table

_SWEPT = ("success_prob", "budget", "channels", "scale")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenarios", nargs="*", default=["slow"], help=options.SCENARIO_HELP)
    options.add_settings(parser, _SWEPT)
    options.add_network(parser, swept=True)
    parser.add_argument(
        "--agents",
        metavar="NAME",
        nargs="+",
        action="extend",
        help=f"{', '.join(NAMES)} (default: all that apply); or your own module:factory",
    )
    options.add_sweep(parser)
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=values.path,
        help="keep each run, resume from those kept, and write tables and learning curves",
    )
    options.add_output(parser, "each run on a link's frontier, or a network's gaps against size")


def run(arguments: argparse.Namespace) -> int:
    cases, seeds, out = _cases(arguments), values.seeds(arguments.seeds), arguments.out
    agents = _agents(arguments.agents, cases)
    if any(":" in agent.name for agent in agents):
        sys.path.append(str(Path.cwd()))  # last, so that the user's files hide no library
    with redirect_stdout(sys.stderr):  # this imports the user's agents
        jobs = plan(cases, agents, seeds, [arguments.steps], curves=out is not None)
    with open_store(out, [*REPORTS, "sizes.png"]) if out else nullcontext() as store:
        result = sweep(jobs, say, store, arguments.workers, arguments.scheduler)
        if store and store.writable:
            write_reports(out, result)
            _draw_reports(out, result)
    summary = summarise(result.rows())
    if arguments.json:
        print_json(ranked(result.rows(), summary))
    else:
        for number, lines in enumerate(grouped(summary, CASE)):
            header, rows = cells(lines)
            print("\n" * bool(number) + heading(lines[0]["scenario"], lines[0]))
            name = "lower bound" if lines[0]["optimum_is_bound"] else "optimal cost"
            print(f"{name} {lines[0]['optimum']:#.6g}\n")
            print(table(header, rows, left=(0, len(header) - 1)))
    if arguments.plot and result.done:
        _plot(result, arguments.plot)
    return exit_status(result)


def _cases(arguments: argparse.Namespace) -> list[Case]:
    choices = {}
    for key, given in options.given(arguments).items():
        try:
            choices[key] = [given]
            if key in _SWEPT:
                choices[key] = values.numbers(given, commas_separate=key in ("channels", "scale"))
        except InputError as error:
            raise InputError(f"--{key.replace('_', '-')}: {error}") from None
    grid = [
        dict(zip(choices, chosen, strict=True)) for chosen in itertools.product(*choices.values())
    ]
    loaded = {name: load_problem(name) for name in arguments.scenarios}
    return [
        Case(name, options.changed(base, changes, arguments), changes.get("scale", 1.0))
        for name, base in loaded.items()
        for changes in grid
    ]


def _agents(names: list[str] | None, cases: list[Case]) -> list[Agent]:
    if names is not None:
        return [find_agent(name) for name in values.words(names)]
    problems = [case.problem for case in cases]
    try:
        check_learners()
    except ImportError as error:
        warnings.warn(f"leaving out the learners: {error}", stacklevel=2)
        return default_agents([name for name in NAMES if name not in LEARNERS], problems)
    return default_agents(NAMES, problems)


def _draw_reports(folder: Path, result: Sweep) -> None:
    curves, networks = result.curve_rows(), [row for row in result.rows() if "links" in row]
    if curves or networks:
        from goal_env.plots._figures import curves_figure, save, sweep_figure

        if curves:
            save(curves_figure(curves), folder / "curves.png")
        if networks:
            save(sweep_figure([], summarise(networks)), folder / "sizes.png")


def _plot(result: Sweep, path: Path) -> None:
    from goal_env.plots._figures import save, sweep_figure

    runs = [job.columns() | {"on": job.scenario, "report": r.report} for job, r in result.done]
    links = []
    for case in grouped((run for run in runs if "links" not in run), CASE):
        agents = grouped(case, ["agent"])
        reports = {seeds[0]["agent"]: [run["report"] for run in seeds] for seeds in agents}
        links.append((case_name(case[0]), case[0]["on"], reports))
    save(sweep_figure(links, summarise(row for row in result.rows() if "links" in row)), path)
