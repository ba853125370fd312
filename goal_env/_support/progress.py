"""How far a long computation has come. It is shown only within a `progress_bar`."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from goal_env._support.text import printable

if TYPE_CHECKING:
    from tqdm import tqdm

_DELAY = 0.5  # A bar shows only after this many seconds.
_bar: ContextVar[tqdm | None] = ContextVar("bar", default=None)


def progress(done: float) -> None:
    """Report the share of the work that is done. A bar never moves back."""
    if (bar := _bar.get()) is not None and bar.n < done <= 1:
        bar.update(done - bar.n)


def stage(title: str) -> None:
    """Start the bar afresh, for the next part of a work whose parts cannot be foreseen."""
    if (bar := _bar.get()) is not None:
        bar.set_description_str(title, refresh=False)
        bar.update(-bar.n)
        if (
            bar.format_dict["elapsed"] >= bar.delay
        ):  # Resetting would show a bar that is not yet due.
            bar.reset()
            bar.delay = 0


@contextmanager
def progress_bar(title: str, *, wanted: bool = True) -> Iterator[None]:
    """Show a bar with the time left, on a terminal only, and only if the work takes a while."""
    if not (wanted and sys.stderr.isatty() and sys.stdout.isatty()):
        yield
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    with tqdm(
        desc=title, total=1.0, bar_format=layout, leave=False, delay=_DELAY, smoothing=0
    ) as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


@contextmanager
def unreported() -> Iterator[None]:
    """Keep the progress of a small part of the work from moving the bar."""
    token = _bar.set(None)
    try:
        yield
    finally:
        _bar.reset(token)


def say(message: str) -> None:
    """Print a line on stderr, above any bar."""
    bar = _bar.get()
    if bar is None:
        print(printable(message), file=sys.stderr, flush=True)
    else:
        bar.write(printable(message), file=sys.stderr)
