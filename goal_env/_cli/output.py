"""What commands print: results on stdout, and everything else on stderr."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from goal_env._benchmark.summary import remarks
from goal_env._benchmark.sweep import Sweep
from goal_env._logs.readings import Readings
from goal_env._model.parts import PARTS
from goal_env._model.scenario import SETTINGS
from goal_env._progress import say
from goal_env._storage.records import to_json
from goal_env._text import percent, printable, table
from goal_env._types import Array

_MOST_SHOWN = 32  # states
_LONG_FILE = 20e6  # bytes


def exit_status(result: Sweep) -> int:
    if result.cut_short:
        say(f"error: {result.cut_short}")
    elif failures := result.failures:
        say(f"error: {len(failures)} of {len(failures) + len(result.done)} runs failed, as above")
    return 1 if result.cut_short or result.failures else 0


def announce_reading(path: Path) -> None:
    if path.is_file() and (size := path.stat().st_size) > _LONG_FILE:
        say(f"reading {path} ({size / 1e6:,.0f} MB)")


def print_json(value: Any) -> None:
    sys.stdout.write(to_json(value))


def heading(name: str, summary: Mapping[str, Any]) -> str:
    """A line for the settings, and one for each part."""
    shown = [key for key in ("links", "channels", *SETTINGS) if summary.get(key) is not None]
    settings = (f"{k.replace('_', ' ')} {summary[k]:.7g}" for k in shown)
    parts = "".join(f"\n{part}: {summary[part]}" for part in PARTS if part in summary)
    return f"{printable(name)}: {', '.join(settings)}{parts}"


def matrix_table(corner: str, labels: tuple[str, ...], values: Array, style: str) -> str:
    if len(labels) > _MOST_SHOWN:
        return f"({len(labels):,} states are too many to show: --json gives them all)"
    rows = [
        [label, *(format(v, style) for v in row)] for label, row in zip(labels, values, strict=True)
    ]
    return table([corner, *labels], rows)


def of_budget(budget: float | None) -> str:
    return "" if budget is None else f" of a budget of {budget:g}"


def report_table(row: Mapping[str, Any]) -> str:
    """One agent's figures, with the intervals of a simulation."""

    def figure(key: str) -> str:
        interval = row[f"{key}_interval"]
        return f"{row[key]:.6g}" + (
            " (95%: {:.6g} to {:.6g})".format(*interval) if interval else ""
        )

    lines = [
        ["lower bound" if row["optimum_is_bound"] else "optimum", f"{row['optimum']:.6g}"],
        ["gap", f"{percent(row['gap'])}  {remarks(row)}"],
        ["resource", figure("resource") + of_budget(row["budget"])],
        ["reconstruction error", figure("reconstruction_error")],
    ]
    return table(["cost", figure("cost")], lines, left=(0, 1))


def reading_summary(readings: Readings) -> dict[str, Any]:
    slots = readings.slots
    return {
        "readings": readings.rows,
        "missing": readings.missing,
        "missing_words": dict(readings.words),
        "series": slots.series,
        "slot_seconds": slots.seconds,
        "gaps": slots.gaps,
    }


def reading_text(readings: Readings) -> str:
    """How a trace was read, on two lines."""
    slots, words = readings.slots, readings.words.most_common(4)
    text = f"{readings.rows:,} readings, {readings.missing:,} missing"
    text += f" ({', '.join(f'{word[:30]!r} {count:,} times' for word, count in words)})" * bool(
        words
    )
    text += f", in {slots.series:,} series" * (slots.series > 1)
    timing = "rows are taken as consecutive slots"
    if slots.length is not None:
        timing = (
            f"time from {readings.stamps}: a slot is {slots.length}, with {slots.gaps:,} gap(s)"
        )
    return f"{printable(text)}\n{printable(timing)}"
