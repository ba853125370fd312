"""Rows of results as a pandas frame, and back."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from goal_env._benchmark.reports import as_columns
from goal_env._benchmark.summary import CASE, ENTRY, Row, finished, grouped
from goal_env._core.problem import FIGURES
from goal_env._evaluation.report import by_name
from goal_env._storage.numbers import NumberReader, is_number
from goal_env._storage.records import from_cell
from goal_env._storage.tables import read_frame
from goal_env._storage.text import file_errors
from goal_env._support.errors import InputError, listing
from goal_env._support.types import PathLike, Record

if TYPE_CHECKING:
    import pandas

_NAMES = ("scenario", "agent")
_FIGURES = ("gap", "cost", "optimum")
_NEEDED = (*_NAMES, "seed", "feasible", *_FIGURES)
# This column marks the rows whose names begin with an apostrophe that is not a CSV file's escape.
_VERBATIM = "verbatim_names"
# A row has these even where its cell is empty, or where its file is older than the column.
_DEFAULTS = dict.fromkeys(("budget", "steps", "resource", "reconstruction_error")) | {
    "failed": False,
    "overspent": 0.0,
    "forbidden": 0.0,
    "exact": True,
    "settled": True,
    "optimum_is_bound": False,
}
_WORDS = {"true": True, "false": False, "inf": math.inf, "-inf": -math.inf, "nan": None}
_WHOLE = (
    "seed",
    "steps",
    "step",
    "links",
    "channels",
)  # Beside empty cells, pandas makes these floats.


def as_frame(rows: Sequence[Row]) -> pandas.DataFrame:
    """Return rows with the columns that their CSV file has."""
    import pandas  # It is slow to import.

    frame = pandas.DataFrame([as_columns(row) for row in rows])
    texts = (x for row in rows if "seed" in row for x in row.values() if isinstance(x, str))
    if any(from_cell(text) != text for text in texts):
        frame[_VERBATIM] = True
    return frame


def runs_of(results: pandas.DataFrame | PathLike) -> list[Record]:
    """Return the runs of a frame, a results.csv or its folder. Those online are at their ends."""
    rows = [row for row in rows_of(results) if is_last(row)]
    _check_distinct(finished(rows))
    # A run that has figures counts as finished, whatever an earlier sweep said of it.
    return [dict((finished(same) or same)[0]) for same in grouped(rows, (*ENTRY, "seed"))]


def is_last(row: Row) -> bool:
    """Return whether a row is of a whole run, and not of an earlier step of an online one."""
    return "step" not in row or row["step"] == row["steps"]


def rows_of(results: pandas.DataFrame | PathLike) -> list[Record]:
    """Return all the rows of a frame, a results.csv or its folder."""
    import pandas

    if isinstance(results, str | os.PathLike):
        results = _read_results(Path(results).expanduser())
    if not isinstance(results, pandas.DataFrame):
        raise InputError(
            "results must be the frame that benchmark returns, or a results.csv as a frame, a "
            f"path or a folder, not a {type(results).__name__}"
        )
    if results.empty:
        raise InputError("results has no rows")
    empty = results.reindex(columns=[*_NEEDED, "failed_seeds"]).isna()
    has_failed = (results.get("failed", False) == 1) | (empty["cost"] & ~empty["failed_seeds"])
    empty.loc[has_failed.to_numpy(), list(_FIGURES)] = False
    if missing := [name for name in _NEEDED if name not in results or empty[name].any()]:
        raise InputError(f"results needs a value in every row for {listing(missing)}")
    if not results["feasible"].isin([True, False]).all():
        raise InputError("the column feasible of results must be True or False in every row")
    for name in results.columns.intersection(["seed", "resource", *_FIGURES]):
        values = results[name].dropna().infer_objects()
        if len(values) and not pandas.api.types.is_numeric_dtype(values):
            raise InputError(f"the column {name} of results must hold numbers")
    rows = [
        _run({key: value for key, value in cells.items() if not pandas.isna(value)})
        for cells in results.to_dict("records")
    ]
    if "failed_seeds" in results:
        from goal_env._saved.legacy import with_failed_rows

        rows = with_failed_rows(rows)
    return rows


def _read_results(path: Path) -> pandas.DataFrame:
    """Read a results.csv, or that of a folder. Names are read as text, escaped or not."""
    with file_errors(path := path / "results.csv" if path.is_dir() else path):
        text, delimiter = read_frame(path, ["scenario"])
        numbers = NumberReader(text.to_numpy().flat, delimiter)

        def value(cell: str) -> object:
            if cell.isdecimal():
                return int(cell)
            return numbers.read(cell) if is_number(cell) else _WORDS.get(cell.lower(), cell)

        others = text.columns.difference(_NAMES)
        text[others] = text[others].map(value)
        return text.replace("", None)


def _check_distinct(runs: Sequence[Row]) -> None:
    """Refuse runs that repeat, and different problems that would pass for one task."""
    for first, *twins in grouped(runs, (*ENTRY, "seed")):
        if twins:
            raise InputError(
                f"results has several rows for {first['agent']} on {first['scenario']} with seed "
                f"{first['seed']}: give those that differ other names, or drop the repeats"
            )
    for case in grouped(runs, CASE):
        low, high = (end(run["optimum"] for run in case) for end in (min, max))
        rounding = 1e-9 * max(abs(run["cost"]) for run in case)
        if not math.isclose(low, high, rel_tol=1e-4, abs_tol=rounding):
            raise InputError(
                f"results has different problems under the name {case[0]['scenario']!r}, with the "
                f"optima {low:.6g} and {high:.6g}: give them other names"
            )


def _run(cells: Record) -> Record:
    """Return the row of results that has these cells."""
    run = _DEFAULTS | cells | {key: int(cells[key]) for key in _WHOLE if key in cells}
    run.setdefault("charged_gap", run.get("gap") if run["feasible"] else math.inf)
    columns = [f"{figure}_interval" for figure in (*FIGURES, "gap")]
    for column in *columns, *(f"resource_interval.{name}" for name in by_name(run, "resource")):
        ends = tuple(run.pop(column.replace("interval", end, 1), None) for end in ("low", "high"))
        run[column] = None if None in ends else ends
    run |= {key: str(run[key]) for key in (*_NAMES, "budgets", "parameters") if key in run}
    if run.get(_VERBATIM):
        return run
    return {from_cell(k): from_cell(x) if isinstance(x, str) else x for k, x in run.items()}
