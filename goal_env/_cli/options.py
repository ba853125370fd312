"""Flags that several commands share."""

import argparse
import sys
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path

from goal_env._cli import parts
from goal_env._cli.values import BudgetFlag, count, number, parsed, path
from goal_env._core.load import ProblemLike, load_problem
from goal_env._core.problem import Problem
from goal_env._evaluation.report import by_name
from goal_env._link.files import ScenarioLike, load_scenario
from goal_env._link.scenario import SETTINGS, Scenario
from goal_env._logs.readings import ReadOptions
from goal_env._storage.records import check_free
from goal_env._support.errors import InputError
from goal_env._support.types import Record
from goal_env._tasks.catalogue import PRESETS

SCENARIO_HELP = (
    f"a preset ({', '.join(PRESETS)}), a task, the .toml or .json file of a link or a network, or "
    "the .npz file of a model"
)
_NETWORK_ONLY = ("channels", "scale")
# Each setting of a link has a placeholder for its value, and its help.
_MEANINGS = {
    "success_prob": ("P", "the probability that a packet gets through"),
    "budget": (
        "B",
        "the most to spend per slot; NAME=B or NAME=none changes one of several",
    ),
    "sample_cost": ("C", "the cost of sending once"),
    "delay": ("{0,1}", "1 makes an action affect the next slot's cost, 0 that of its own"),
}


def _picture(text: str) -> Path:
    """Read the path of a picture to write, and refuse at once one that cannot be written."""
    file = path(text)
    if file.suffix.lower() not in (".png", ".pdf", ".svg") or file.is_dir():
        raise InputError(f"{text!r} must be a file whose name ends in .png, .pdf or .svg")
    check_free(file.parent)
    return file


def add_settings(parser: argparse.ArgumentParser, swept: Iterable[str] = ()) -> None:
    """Declare the flags of a link's settings and parts. Those in `swept` take several values."""
    for key, (letter, meaning) in _MEANINGS.items():
        flag = "--" + key.replace("_", "-")
        if key in swept:
            meaning += "; several are swept"
            parser.add_argument(flag, metavar=letter, help=meaning, nargs="+", action="extend")
        elif key == "budget":
            parser.add_argument(flag, metavar=letter, help=meaning, action=BudgetFlag)
        else:
            parser.add_argument(flag, metavar=letter, help=meaning, type=parsed(number))
    parts.add_arguments(parser)


def settings(arguments: argparse.Namespace) -> Record:
    """Return those settings of a link that the user gave."""
    return {key: value for key in SETTINGS if (value := getattr(arguments, key)) is not None}


def add_network(parser: argparse.ArgumentParser, *, swept: bool = False) -> None:
    """Declare the flags that only a network has. If `swept`, they take several values."""
    group = parser.add_argument_group("a network")
    how: Record = {"nargs": "+", "action": "extend"} if swept else {"type": parsed(number)}
    for flag, letter, meaning in (
        ("--channels", "M", "how many links may send in a slot"),
        ("--scale", "K", "multiply the counts, the channels and the budget by this"),
    ):
        if swept:
            meaning += "; several are swept"
        group.add_argument(flag, metavar=letter, help=meaning, **how)


def given(arguments: argparse.Namespace) -> Record:
    """Return the settings of a link or a network that the user gave."""
    own = {key: getattr(arguments, key, None) for key in _NETWORK_ONLY}
    return settings(arguments) | {key: value for key, value in own.items() if value is not None}


def changed(problem: Problem, changes: Record, arguments: argparse.Namespace) -> Problem:
    """Return the problem with these settings, and with the parts that the flags give."""
    changes = changes | parts.changes(arguments, problem.definition)
    for key in changes:
        if key not in problem.kind.flags:
            raise InputError(problem.kind.other_flag.format(flag="--" + key.replace("_", "-")))
    if isinstance(named := changes.get("budget"), dict):
        if not problem.constraints.resource_names:
            raise InputError(
                f"--budget takes a number, since this {problem.kind} names no resources"
            )
        changes["budget"] = by_name(problem.summary(), "budget") | named
    scale = changes.pop("scale", None)
    definition = problem.definition.replace(**changes)
    try:
        return load_problem(definition if scale is None else definition.scaled(scale))
    except InputError as error:
        raise InputError(f"--scale {scale:g}: {error}") from None


def problem(name: ProblemLike, arguments: argparse.Namespace) -> Problem:
    """Return the named link or network, as the flags change it."""
    return changed(load_problem(name), given(arguments), arguments)


def scenario(name: ScenarioLike, arguments: argparse.Namespace) -> Scenario:
    """Return the named link, as the flags change it. A network is refused."""
    loaded = load_scenario(name)
    return loaded.replace(**settings(arguments), **parts.changes(arguments, loaded))


def add_output(parser: argparse.ArgumentParser, plot: str | None = None) -> None:
    """Declare --json, and --plot if `plot` says what the command draws."""
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    if plot:
        parser.add_argument("--plot", metavar="FILE", type=parsed(_picture), help=f"draw {plot}")
        parser.add_argument("--force", action="store_true", help="replace files that exist")


def add_trust(parser: argparse.ArgumentParser) -> None:
    """Declare --trust."""
    meaning = "open a run of a user's own learner, whose pickle can run any code"
    parser.add_argument("--trust", action="store_true", help=meaning)


def add_trace(parser: argparse.ArgumentParser) -> None:
    """Declare the trace's file, and the flags that say how to read it."""
    kinds = "delimited text, which may be in gzip or zip; .xlsx; or Parquet"
    parser.add_argument("trace", type=path, help=kinds)
    add = parser.add_argument_group("reading the trace").add_argument
    several: Record = {"nargs": "+", "action": "extend"}
    add("--column", metavar="NAME", required=True, help="the readings' header, or number from 1")
    add("--encoding", help="of a trace that is neither Unicode nor Windows-1252")
    add("--sheet", metavar="NAME", help="of a workbook (default: the first)")
    add("--time", metavar="COLUMN", help="of the time stamps, if not found; or none", **several)
    add("--every", metavar="LENGTH", help="put the log on a grid of such slots, as in 10min")
    add("--hold", metavar="LENGTH", help="the longest that --every holds a reading for")
    add("--by", metavar="COLUMN", help="pool the separate series that this tells apart", **several)
    add("--missing", metavar="VALUE", help="more markers of no reading", default=[], **several)
    add("--keep", metavar="VALUE", help="readings that look like markers", default=[], **several)
    add("--diff", action="store_true", help="take the steps between readings, as of a meter")


def trace_options(arguments: argparse.Namespace) -> ReadOptions:
    """Return what the flags say about reading the trace."""
    return ReadOptions(
        **{field.name: getattr(arguments, field.name) for field in fields(ReadOptions)}
    )


def add_sweep(parser: argparse.ArgumentParser) -> None:
    """Declare the flags for a sweep's steps and seeds, and for where it runs."""
    parser.add_argument(
        "--steps", metavar="N", type=parsed(count), help="training steps (default: 2,000,000)"
    )
    parser.add_argument(
        "--seeds",
        metavar="N",
        nargs="+",
        default=["1"],
        help="how many seeds, from 0 (default: 1); or a list or range of them: 3,7 or 5-9 or 42-42",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", metavar="N", type=parsed(count), help="local processes (default: all cores)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def import_from_here() -> None:
    """Let `module:factory` name a file in this folder. It comes last, so as to hide no library."""
    sys.path.append(str(Path.cwd()))
