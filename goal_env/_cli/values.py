"""Parsing the values of flags."""

import argparse
import itertools
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from goal_env._storage.numbers import NumberReader
from goal_env._support.errors import InputError, whole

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


def budgets(words: Iterable[str]) -> list[float | dict[str, float | None]]:
    """Read budgets such as 0.1, radio=0.1 or radio=none, and return each combination of them.

    A name may have several values, as in radio=0.1,0.2, and is then swept.
    """
    choices: dict[str, list[float | None]] = {}
    for word in words:
        for part in re.split(r",(?=[^,]*=)", word):
            name, _, text = part.rpartition("=")
            is_none = bool(name) and text.strip().lower() == "none"
            choices.setdefault(name.strip(), []).extend([None] if is_none else numbers([text]))
    if "" not in choices:
        return [
            dict(zip(choices, one, strict=True)) for one in itertools.product(*choices.values())
        ]
    if len(choices) > 1:
        raise InputError("give either numbers, or a name before each, as in radio=0.1")
    return choices[""]  # type: ignore[return-value]


class BudgetFlag(argparse.Action):
    """The flag --budget of a command that takes one. It may be repeated for other names."""

    def __call__(
        self, parser: object, given: argparse.Namespace, text: Any, flag: str | None = None
    ) -> None:
        try:
            budget, *others = budgets([text]) if "=" in text else [number(text)]
        except InputError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        if others:
            raise argparse.ArgumentError(self, "this command takes one value for each name")
        are_named = isinstance(given.budget, dict) and isinstance(budget, dict)
        given.budget = given.budget | budget if are_named else budget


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
