"""The package's errors, and the checks of single arguments that raise them."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection
from typing import SupportsInt, cast

import numpy as np


class InputError(ValueError):
    """An argument or a file is not usable. The message names the cause.

    Example:
        >>> goal_env.load_scenario("slow", budget=-1)
        Traceback (most recent call last):
        goal_env._support.errors.InputError: budget must be at least 0, not -1
    """


class BudgetsInConflict(InputError):
    """No policy keeps all the budgets."""


class ConvergenceError(RuntimeError):
    """A computation stopped short of its stated accuracy, so it returns nothing.

    Example:
        >>> issubclass(goal_env.ConvergenceError, RuntimeError)
        True
    """


class NoExactChain(Exception):
    """A policy's Markov chain is unknown, infinite or too large, so it has to be simulated."""


class UnexpectedKeyword(InputError, TypeError):
    """A keyword is unknown. It is a `TypeError` too, which libraries catch as they try options."""


def describe(error: BaseException) -> str:
    """Return an error and its notes as one line. Those that are not ours are given their type."""
    message = " ".join(". ".join([str(error), *getattr(error, "__notes__", ())]).split())
    ours = isinstance(error, InputError | ConvergenceError)
    return message if ours else f"{type(error).__name__}: {message}".removesuffix(": ")


def notice(message: str) -> None:
    """Warn, pointing at the user's own line however deep in the package the cause lies."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "goal_env":
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def missing_extra(extra: str, purpose: str) -> ImportError:
    """Return the error for an optional dependency that is not installed."""
    return ImportError(
        f'{purpose} needs goal-env[{extra}]: in a clone, run pip install ".[{extra}]", or else '
        f"add [{extra}] to the name of the package or wheel that you installed"
    )


def shown(value: object) -> str:
    """Return the start of a value's `repr` for a message, even if the whole cannot be printed."""
    try:
        return repr(value)[:60]
    except (RecursionError, ValueError):  # It is nested too deeply, or has too many digits.
        return f"a huge {type(value).__name__}"


def unknown(kind: str, name: object, known: Collection[str]) -> InputError:
    """Return the error for a name that is not among `known`. It suggests the nearest that is."""
    by_lower = {option.lower(): option for option in known}
    text = name[:200] if isinstance(name, str) else shown(name)
    near = difflib.get_close_matches(text.lower(), by_lower, n=1)
    hint = f"did you mean {by_lower[near[0]]!r}? " if near else ""
    quoted = repr(text) if isinstance(name, str) else text
    return InputError(f"unknown {kind} {quoted}: {hint}Choose from {listing(known, 20)}")


def unexpected_keyword(owner: str, name: str, known: Collection[str]) -> UnexpectedKeyword:
    """Return the error for a keyword that the function or class `owner` does not take."""
    hint = str(unknown("argument", name, known)).partition(f"{name!r}: ")[2]
    return UnexpectedKeyword(f"{owner} got an unexpected keyword argument {name!r}: {hint}")


def listing(items: Collection[object], most: int = 6) -> str:
    """Return the first few items, quoted, for a one-line message."""
    first = ", ".join(repr(str(item)[:40]) for item, _ in zip(items, range(most), strict=False))
    return first + (f" and {len(items) - most:,} more" if len(items) > most else "")


def real(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """Check that an argument is a finite number from `low` to `high`, and return it as a float.

    With `above`, `low` itself is refused. An error message calls the argument `name`.
    """
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {shown(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}")
    if number < low or number > high or (above and number == low):
        wanted = f"above {low:g}" if above else f"at least {low:g}"
        if high < math.inf:
            wanted += f" and at most {high:g}"
        raise InputError(f"{name} must be {wanted}, not {number:.12g}")
    return number


def whole(name: str, value: object, low: int = 0, high: float = math.inf) -> int:
    """Check that an argument is a whole number from `low` to `high`, and return it as an int."""
    number = real(name, value, -math.inf)
    if not number.is_integer() or not low <= number <= high:
        wanted = f"from {low} to {int(high)}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{name} must be a whole number {wanted}, not {number:.12g}")
    return int(cast(SupportsInt, value))  # A float would lose the last digits of a huge integer.
