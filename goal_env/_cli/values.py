"""Parsing the values of flags."""

import argparse
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from goal_env._errors import InputError, whole
from goal_env._storage.numbers import NumberReader

T = TypeVar("T")
_MOST_SEEDS = 10_000


def parsed(read: Callable[[str], T]) -> Callable[[str], T]:
    """Return `read` as an argparse type that keeps the message of its `InputError`."""

    def parse(text: str) -> T:
        try:
            return read(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def number(text: str) -> float:
    """Read a number, which may also be written as 1/5, 20%, 2e6 or 100_000."""
    return NumberReader([text]).read(text.replace("_", "").strip())


def count(text: str) -> int:
    """Read a whole number of at least 1."""
    return whole("it", number(text), 1)


def seed(text: str) -> int:
    """Read a seed, which NumPy's global generator must be able to take."""
    return whole("a seed", number(text), 0, 2**32 - 1)


def path(text: str) -> Path:
    """Read a path, in which ~ is the home folder."""
    return Path(text).expanduser()


def words(values: Iterable[str]) -> list[str]:
    """Return the items of a list that is separated by spaces or by commas."""
    found = [word.strip() for value in values for word in value.split(",") if word.strip()]
    if not found:
        raise InputError("a list of values is empty")
    return found


def numbers(values: list[str], *, commas_separate: bool = False) -> list[float]:
    """Read a list of numbers. Unless `commas_separate`, one such as 0,5 is refused as ambiguous."""
    for value in values:
        if not commas_separate and re.fullmatch(r"\d+,\d+%?", value):
            raise InputError(
                f"{value!r} is ambiguous: write {value.replace(',', '.')} for one value, "
                f"or {value.replace(',', ' ')} for two"
            )
    return [number(word) for word in words(values)]


def seeds(values: list[str]) -> list[int]:
    """Read seeds. One number N means 0 to N − 1, and a list or a range such as 5-9 means those."""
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
