"""Score agents against the optimum, over scenarios, channels, budgets and seeds."""

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path

from goal_env._api.sweeps import run_benchmark
from goal_env._benchmark.board_tables import board_cells, board_title, gap_tables, regret_cells
from goal_env._benchmark.frames import is_last
from goal_env._benchmark.jobs import Case, case_name
from goal_env._benchmark.registry import NAMES, find_agent
from goal_env._benchmark.suite import suite_tasks
from goal_env._benchmark.summary import (
    CASE,
    Row,
    finished,
    grouped,
    is_network,
    ranked,
    summarise,
    summary_table,
)
from goal_env._benchmark.sweep import Sweep
from goal_env._cli import options, parts, values
from goal_env._cli.output import exit_status, heading, print_json
from goal_env._core.load import load_problem
from goal_env._support.errors import InputError
from goal_env._support.text import table
from goal_env._support.types import Record
from goal_env._tasks.catalogue import GROUPS

# These flags take several values, and every combination of them is run.
_SWEPT = ("success_prob", "budget", "channels", "scale")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments and flags."""
    parser.add_argument("scenarios", nargs="*", help=f"{options.SCENARIO_HELP} (default: slow)")
    parser.add_argument(
        "--suite",
        action="store_true",
        help=f"score on the tasks or groups named: {', '.join(GROUPS)} (default: the "
        "first two). Each learner is trained afresh for 10,000, 100,000 and 1,000,000 steps "
        "unless --steps is given",
    )
    parser.add_argument(
        "--online",
        action="store_true",
        help="measure regret and overspending while learning, along one run of --steps "
        "(default: 100,000)",
    )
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
    """Run the sweep, write and print its results, and return the exit status."""
    cases = _cases(arguments)
    seeds = values.seeds(arguments.seeds)
    agents = arguments.agents and [find_agent(name) for name in values.words(arguments.agents)]
    if any(agent.package for agent in agents or ()):
        options.import_from_here()
    result, rows, board = run_benchmark(
        cases,
        agents,
        seeds,
        arguments.steps,
        arguments.out,
        is_suite=arguments.suite,
        is_online=arguments.online,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        shows_bar=not arguments.json,
    )
    if arguments.online:
        _show_online(rows, board, arguments)
        return exit_status(result)
    if arguments.json:
        print_json(ranked(finished(rows), summarise(rows)))
    elif arguments.suite:
        _show_suite(rows, board)
    else:
        _show(summarise(rows))
    if arguments.plot and result.done:
        _plot(result, rows, board, arguments.plot)
    return exit_status(result)


def _show(summary: list[Record]) -> None:
    """Print a table of the agents for each case."""
    for number, lines in enumerate(grouped(summary, CASE)):
        header, rows = summary_table(lines)
        name = "lower bound" if lines[0]["optimum_is_bound"] else "optimal cost"
        if number > 0:
            print()
        print(heading(lines[0]["scenario"], lines[0]))
        print(f"{name} {lines[0]['optimum']:#.6g}\n")
        print(table(header, rows, left=(0, len(header) - 1)))


def _show_suite(rows: Sequence[Row], board: Sequence[Row]) -> None:
    """Print each task's gaps, and then the leaderboards."""
    for cells in gap_tables(rows):
        print(table(*cells), end="\n\n")
    boards = grouped(board, ["board"])
    print(
        "\n\n".join(
            f"{board_title(lines)}\n{table(*board_cells(lines), left=(0, 4, 7))}"
            for lines in boards
        )
    )


def _show_online(rows: Sequence[Row], board: Sequence[Row], arguments: argparse.Namespace) -> None:
    """Print the medians of each task's last step and the board, and draw the picture."""
    if arguments.json:
        print_json(rows)
    else:
        print(table(*regret_cells(finished(filter(is_last, rows))), left=(0, 1)), end="\n\n")
        _show_suite([], board)
    if arguments.plot and finished(rows):
        from goal_env.plots._figures import save
        from goal_env.plots._online import online_figure

        save(online_figure(rows), arguments.plot)


def _cases(arguments: argparse.Namespace) -> list[Case]:
    """Return each named problem under each combination of the swept flags' values."""
    choices: Record = {}
    for key, given in options.given(arguments).items():
        try:
            choices[key] = [given]
            if key == "budget":
                choices[key] = values.budgets(given)
            elif key in _SWEPT:
                choices[key] = values.numbers(given, commas_separate=key in ("channels", "scale"))
        except InputError as error:
            raise InputError(f"--{key.replace('_', '-')}: {error}") from None
    grid = [
        dict(zip(choices, chosen, strict=True)) for chosen in itertools.product(*choices.values())
    ]
    if arguments.suite and (choices or parts.changes(arguments)):
        raise InputError(
            "--suite takes its tasks as they are: leave out the flags that change them"
        )
    names = suite_tasks(arguments.scenarios) if arguments.suite else arguments.scenarios or ["slow"]
    loaded = {name: load_problem(name) for name in names}
    return [
        Case(name, options.changed(base, changes, arguments), changes.get("scale", 1.0))
        for name, base in loaded.items()
        for changes in grid
    ]


def _plot(result: Sweep, rows: Sequence[Row], board: list[Record], path: Path) -> None:
    """Save the picture that --plot asks for: the leaderboard, or else a panel for each case."""
    from goal_env.plots._figures import save, sweep_figure
    from goal_env.plots._leaderboard import leaderboard_figure

    if board:
        save(leaderboard_figure(board), path)
        return
    runs = [
        job.columns() | {"definition": job.problem.definition, "report": outcome.report}
        for job, outcome in result.done
    ]
    links = []
    for case in grouped((run for run in runs if not is_network(run)), CASE):
        agents = grouped(case, ["agent"])
        reports = {seeds[0]["agent"]: [run["report"] for run in seeds] for seeds in agents}
        links.append((case_name(case[0]), case[0]["definition"], reports))
    save(sweep_figure(links, summarise(row for row in rows if is_network(row))), path)
