"""Estimate a source from a trace, and write it as a scenario file."""

import argparse

from goal_env._cli import options, parts, values
from goal_env._cli.output import announce_reading, print_json, reading_summary, reading_text
from goal_env._core.load import file_format
from goal_env._link.files import save_scenario
from goal_env._logs.fitting import fit
from goal_env._storage.records import check_free
from goal_env._support.errors import InputError
from goal_env._support.progress import say
from goal_env._support.text import matrix_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments and flags."""
    options.add_trace(parser)
    parser.add_argument(
        "--out", metavar="FILE", type=values.path, required=True, help="a .toml or .json file"
    )
    parser.add_argument(
        "--bins",
        type=values.parsed(_bins),
        help="for numbers: how many bins of equal width, or where to cut, as in --bins=-5,0,10",
    )
    parser.add_argument("--cost", metavar="FILE", help="the cost matrix (default: 1 for any error)")
    options.add_settings(parser)
    options.add_output(parser, "the series, its states and the fitted matrix")


def _bins(text: str) -> float | list[float]:
    """Read a number of bins, or the places at which to cut."""
    return list(map(values.number, values.words([text]))) if "," in text else values.number(text)


def run(arguments: argparse.Namespace) -> None:
    """Fit the source, save the scenario, and print the counts of its transitions."""
    out = arguments.out
    file_format(out)
    if out.exists() and not arguments.force:
        raise InputError(f"{out} exists: pass --force to overwrite it")
    check_free(out.parent)
    announce_reading(arguments.trace)
    settings = options.settings(arguments) | parts.changes(arguments)
    how = options.trace_options(arguments)
    found = fit(arguments.trace, how, arguments.bins, arguments.cost, settings)
    save_scenario(found.scenario, out)
    labels = found.scenario.labels
    if arguments.json:
        print_json(reading_summary(found.readings) | {"labels": labels, "counts": found.counts})
    else:
        print(reading_text(found.readings))
        print(f"{found.counts.sum():,} transitions among {len(labels):,} states:\n")
        print(matrix_table("from \\ to", labels, found.counts, "d"))
    say(f"wrote {out}")
    if arguments.plot:
        from goal_env._logs.figure import fit_figure
        from goal_env.plots._figures import save

        save(fit_figure(found), arguments.plot)
