"""Draw the paper's plots, and write the numbers behind them."""

import argparse

from goal_env._benchmark.jobs import Case, plan
from goal_env._benchmark.registry import find_agent
from goal_env._benchmark.reports import REPORTS, write_reports
from goal_env._benchmark.store import open_store
from goal_env._benchmark.summary import finished, summarise
from goal_env._benchmark.sweep import sweep
from goal_env._cli import options, values
from goal_env._cli.output import exit_status, print_json
from goal_env._core.load import load_problem
from goal_env._link.files import load_scenario
from goal_env._support.progress import progress_bar
from goal_env._support.run_defaults import LEARNERS
from goal_env._support.text import printable

_SOURCES = ("slow", "fast")
_AGENTS = ("value-iteration", "dpp", "lookahead-dpp", "on-mismatch")
_PICTURES = [f"{stem}.{kind}" for stem in ("slow_*", "fast_*", "paper") for kind in ("png", "pdf")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments and flags."""
    parser.add_argument(
        "--out", metavar="DIR", type=values.path, required=True, help="where to write"
    )
    parser.add_argument("--learners", action="store_true", help="add PPO and DQN: 40 runs a seed")
    options.add_sweep(parser)
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    """Sweep the success probability on both sources, draw the plots, and return the exit status."""
    from goal_env.plots._figures import save
    from goal_env.plots._paper import paper_figures

    names = (*_AGENTS, *LEARNERS) if arguments.learners else _AGENTS
    out = arguments.out
    cases = [
        Case(source, load_problem(load_scenario(source, success_prob=tenths / 10)))
        for source in _SOURCES
        for tenths in range(1, 11)
    ]
    agents = [find_agent(name) for name in names]
    seeds = values.seeds(arguments.seeds)
    jobs = plan(cases, agents, seeds, [arguments.steps], curves=False)
    with open_store(out, [*REPORTS, *_PICTURES]) as store:
        with progress_bar("runs", wanted=not arguments.json):
            result = sweep(jobs, store, arguments.workers, arguments.scheduler)
        rows = result.rows()
        if store.writable and result.done:
            write_reports(out, result, rows)
            for stem, figure in paper_figures(summarise(rows), names):
                for kind in ("png", "pdf"):
                    save(figure, out / f"{stem}.{kind}")
    if arguments.json:
        print_json(finished(rows))
    else:
        print(printable(f"The plots are in {out}: all in paper.png, their numbers in results.csv."))
    return exit_status(result)
