"""The tables that a finished sweep writes beside its runs."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from goal_env._benchmark.store import FORMAT_VERSION
from goal_env._benchmark.summary import INTERVALS, Row, summarise, summary_table
from goal_env._benchmark.sweep import Sweep
from goal_env._link.scenario import VARIATIONS
from goal_env._storage.records import flattened, to_csv, to_json, write_atomically
from goal_env._support.text import markdown_table
from goal_env._support.types import Record

#: The patterns of the files that `write_reports` may write or remove.
REPORTS = ("results.csv", "results.json", "summary.*", "curves.*")
_DETAILS = (*VARIATIONS, "links", "channels", "budgets")


def as_columns(row: Row) -> Record:
    """Return a row as a CSV file has it, where an interval takes two columns."""
    columns: Record = {}
    for key, value in flattened(row).items():
        if key.partition(".")[0] in INTERVALS:
            ends = (key.replace("interval", end, 1) for end in ("low", "high"))
            columns.update(zip(ends, value or (None, None), strict=True))
        else:
            columns[key] = value
    return columns | {"format_version": FORMAT_VERSION}


def write_table(stem: Path, rows: Sequence[Row]) -> None:
    """Write rows as JSON and as CSV."""
    flat = [as_columns(row) for row in rows]
    columns = list(dict.fromkeys(chain(*flat)))
    write_atomically(stem.with_suffix(".csv"), to_csv(columns, flat, numeric=["failed_seeds"]))
    stamped = [{**row, "format_version": FORMAT_VERSION} for row in rows]
    write_atomically(stem.with_suffix(".json"), to_json(stamped))


def write_reports(folder: Path, sweep: Sweep, rows: Sequence[Row]) -> None:
    """Write the rows of a sweep's results, their summary over seeds, and its learning curves."""
    summary = summarise(rows)
    write_table(folder / "results", rows)
    write_table(folder / "summary", summary)
    header, lines = summary_table(summary)
    lengths = {line["steps"] for line in summary} - {None}
    details = (*_DETAILS, "steps") if len(lengths) > 1 else _DETAILS
    cases = (
        [
            line["scenario"] + "".join(f"; {key}: {line[key]}" for key in details if line.get(key)),
            "" if line.get("success_prob") is None else f"{line['success_prob']:.6g}",
            f"{line['optimum']:.6g}" + (" (bound)" if line["optimum_is_bound"] else ""),
        ]
        for line in summary
    )
    body = [case + line for case, line in zip(cases, lines, strict=True)]
    text = markdown_table(["scenario", "p", "optimum", *header], body)
    if faults := sweep.failures:
        text += "\n" + markdown_table(["failed runs"], [[fault] for fault in faults])
    write_atomically(folder / "summary.md", text)
    if curves := sweep.curve_rows():
        write_table(folder / "curves", curves)
    else:  # Any curves that are there show runs that these tables do not have.
        for suffix in ("csv", "json", "png"):
            (folder / f"curves.{suffix}").unlink(missing_ok=True)
