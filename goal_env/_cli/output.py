"""What commands print: results on stdout, and everything else on stderr."""

import sys
from pathlib import Path

from goal_env._benchmark.summary import Row, remarks
from goal_env._benchmark.sweep import Sweep
from goal_env._evaluation.report import by_name, origin_of_gap, spending_rows
from goal_env._link.scenario import SETTINGS, VARIATIONS
from goal_env._logs.readings import Readings
from goal_env._storage.records import to_json
from goal_env._support.progress import say
from goal_env._support.text import counted, percent, printable, table, with_interval
from goal_env._support.types import Record

_SHOWN = ("links", "channels", "states", "actions", *SETTINGS)
_LONG_FILE_BYTES = 20e6


def exit_status(result: Sweep) -> int:
    """Return 0 if every run of a sweep finished. Otherwise say what went wrong, and return 1."""
    if failures := result.failures:
        say(f"error: {len(failures)} of {len(result.runs)} runs failed, as above")
    return 1 if failures else 0


def announce_reading(path: Path) -> None:
    """Say that a file is being read, if it is long enough to keep the user waiting."""
    if path.is_file() and (size := path.stat().st_size) > _LONG_FILE_BYTES:
        say(f"reading {path} ({size / 1e6:,.0f} MB)")


def print_json(value: object) -> None:
    """Print a command's result as JSON."""
    sys.stdout.write(to_json(value))


def heading(name: str, summary: Row) -> str:
    """Return a line for a problem's name and settings, and a line for each of its parts."""
    numbers = {key.replace("_", " "): summary.get(key) for key in _SHOWN}
    if summary.get("exactly"):
        numbers["always in use"] = summary["channels"]
    if named := by_name(summary, "budget"):
        numbers |= {"budget": None} | {f"{printable(k)} budget": x for k, x in named.items()}
    settings = (f"{name} {x:.7g}" for name, x in numbers.items() if x is not None)
    parts = "".join(
        f"\n{part}: {printable(str(summary[part]))}"
        for part in (*VARIATIONS, "hidden")
        if part in summary
    )
    return f"{printable(name)}: {', '.join(settings)}{parts}"


def report_table(row: Row) -> str:
    """Return a table of one agent's figures, with their intervals if they were simulated."""

    def figure(key: str) -> str:
        return with_interval(row[key], row[f"{key}_interval"])

    gap = with_interval(row["gap"], row["gap_interval"], percent)
    lines = [
        ["lower bound" if row["optimum_is_bound"] else "optimum", f"{row['optimum']:.6g}"],
        ["gap", f"{gap}  {remarks(row)}"],
        *spending_rows(row),
    ]
    if row["reconstruction_error"] is not None:
        lines.append(["reconstruction error", figure("reconstruction_error")])
    return table(["cost", figure("cost")], lines, left=(0, 1)) + f"\n\n{origin_of_gap(row)}"


def reading_summary(readings: Readings) -> Record:
    """Return how a trace was read, as plain data."""
    return {
        "readings": readings.rows,
        "missing": readings.missing,
        "missing_words": dict(readings.words),
        "series": readings.series,
        "slot_seconds": readings.seconds,
        "gaps": readings.gaps,
    }


def reading_text(readings: Readings) -> str:
    """Return how a trace was read, on two lines."""
    text = f"{readings.rows:,} readings, {readings.missing:,} missing"
    if words := readings.words.most_common(4):
        counts = ", ".join(f"{word[:30]!r} {count:,} times" for word, count in words)
        text += f" ({counts})"
    if readings.series > 1:
        text += f", in {readings.series:,} series"
    timing = "rows are taken as consecutive slots"
    if readings.length is not None:
        timing = (
            f"time from {readings.stamps}: a slot is {readings.length}, "
            f"with {counted(readings.gaps, 'gap')}"
        )
    return f"{printable(text)}\n{printable(timing)}"
