"""Flags that several commands share, and the parsing of their values."""

import argparse
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from goal_env._errors import InputError, whole
from goal_env._files.numbers import Numbers
from goal_env._files.scenarios import ScenarioLike, load_scenario
from goal_env._files.storage import check_free
from goal_env._model.presets import PRESETS
from goal_env._model.scenario import SETTINGS, Scenario

T = TypeVar("T")
SCENARIO_HELP = f"a preset ({', '.join(PRESETS)}) or a .toml or .json file"
_MOST_SEEDS = 10_000
_MEANINGS = {
    "success_prob": ("P", "the probability that a packet gets through"),
    "budget": ("B", "the most that sending may cost per slot"),
    "sample_cost": ("C", "the cost of sending once"),
    "delay": ("{0,1}", "1 charges an action in the next slot, 0 in its own"),
}


def parsed(read: Callable[[str], T]) -> Callable[[str], T]:
    """`read` as an argparse type that keeps our message."""

    def parse(text: str) -> T:
        try:
            return read(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def number(text: str) -> float:
    """Also 1/5, 20%, 2e6 and 100_000."""
    return Numbers([text]).read(text.replace("_", "").strip())


def count(text: str) -> int:
    return whole("it", number(text), 1)


def seed(text: str) -> int:
    return whole("a seed", number(text), 0, 2**32 - 1)


def path(text: str) -> Path:
    return Path(text).expanduser()


def words(values: Iterable[str]) -> list[str]:
    """A list may be separated by spaces or by commas."""
    found = [word.strip() for value in values for word in value.split(",") if word.strip()]
    if not found:
        raise InputError("a list of values is empty")
    return found


def numbers(values: list[str]) -> list[float]:
    for value in values:
        if re.fullmatch(r"\d+,\d+%?", value):
            raise InputError(
                f"{value!r} is ambiguous: write {value.replace(',', '.')} for one value, "
                f"or {value.replace(',', ' ')} for two"
            )
    return [number(word) for word in words(values)]


def seeds(values: list[str]) -> list[int]:
    """One number N is the seeds 0 to N − 1. A list or a range such as 5-9 is those seeds."""
    if len(values) == 1 and values[0].isdecimal():
        return list(range(whole("the number of seeds", number(values[0]), 0, _MOST_SEEDS) or 1))
    found: list[int] = []
    for word in words(values):
        ends = [
            seed(end) for end in (word.split("-") if re.fullmatch(r"\d+-\d+", word) else [word])
        ]
        whole(f"the number of seeds in {word}", ends[-1] - ends[0] + 1, 1, _MOST_SEEDS)
        found += range(ends[0], ends[-1] + 1)
    return found


def _picture(text: str) -> Path:
    file = path(text)
    if file.suffix.lower() not in (".png", ".pdf", ".svg") or file.is_dir():
        raise InputError(f"{text!r} must be a file whose name ends in .png, .pdf or .svg")
    check_free(file.parent)
    return file


def add_settings(parser: argparse.ArgumentParser, swept: Iterable[str] = ()) -> None:
    for key, (letter, meaning) in _MEANINGS.items():
        flag = "--" + key.replace("_", "-")
        if key in swept:
            meaning += "; several are swept"
            parser.add_argument(flag, metavar=letter, help=meaning, nargs="+", action="extend")
        else:
            parser.add_argument(flag, metavar=letter, help=meaning, type=parsed(number))


def settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that the user gave."""
    return {key: value for key in SETTINGS if (value := getattr(arguments, key)) is not None}


def scenario(name: ScenarioLike, arguments: argparse.Namespace) -> Scenario:
    """The named scenario, as the flags change it."""
    return load_scenario(name, **settings(arguments))


def add_output(parser: argparse.ArgumentParser, plot: str | None = None) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    if plot:
        parser.add_argument("--plot", metavar="FILE", type=parsed(_picture), help=f"draw {plot}")


def add_trace(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trace", type=path, help="a CSV or other delimited text file")
    parser.add_argument("--column", metavar="NAME", required=True, help="the readings' header")
    parser.add_argument("--encoding", help="of a trace that is neither Unicode nor Windows-1252")


def add_sweep(parser: argparse.ArgumentParser) -> None:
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
