"""Rows of results as a pandas frame, and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from goal_env._benchmark.reports import as_columns
from goal_env._benchmark.summary import CASE, Row, grouped
from goal_env._errors import InputError, listing
from goal_env._problems.base import FIGURES
from goal_env._types import Record

if TYPE_CHECKING:
    import pandas

_FAILED = "failed_runs"  # This key of a frame's `attrs` has the runs that have no row.
_NEEDED = ("scenario", "agent", "seed", "gap", "feasible", "cost", "resource", "optimum")
# A row has these even where its cell is empty, or where its file is older than the column.
_DEFAULTS = dict.fromkeys(("budget", "steps", "reconstruction_error")) | {
    "exact": True,
    "settled": True,
    "optimum_is_bound": False,
}
_WHOLE = ("seed", "steps", "links", "channels")  # Beside empty cells, pandas makes these floats.


def as_frame(rows: Sequence[Row], failed: Sequence[Row] = ()) -> pandas.DataFrame:
    """Return rows with the columns that their CSV file has. The frame remembers the failed runs."""
    import pandas  # It is slow to import.

    frame = pandas.DataFrame([as_columns(row) for row in rows])
    if failed:
        frame.attrs[_FAILED] = list(failed)
    return frame


def runs_of(results: pandas.DataFrame) -> list[Record]:
    """Return a frame's rows, and the failed runs of the agents, tasks and seeds that it has."""
    import pandas

    if not isinstance(results, pandas.DataFrame):
        raise InputError(
            "results must be the frame that benchmark returns, or pandas.read_csv of a "
            f"results.csv, not a {type(results).__name__}"
        )
    if results.empty:
        raise InputError("results has no rows")
    if missing := [name for name in _NEEDED if name not in results or results[name].isna().any()]:
        raise InputError(f"results needs a value in every row for {listing(missing)}")
    if not results["feasible"].isin([True, False]).all():
        raise InputError("the column feasible of results must be True or False in every row")
    for name in ("seed", "gap", "cost", "resource", "optimum"):
        if not pandas.api.types.is_numeric_dtype(results[name].infer_objects()):
            raise InputError(f"the column {name} of results must hold numbers")
    runs = [
        _run({key: value for key, value in cells.items() if not pandas.isna(value)})
        for cells in results.to_dict("records")
    ]
    identity = (*CASE, "agent", "steps", "seed")
    for first, *twins in grouped(runs, identity):
        if twins:
            raise InputError(
                f"results has several rows for {first['agent']} on {first['scenario']} with seed "
                f"{first['seed']}: give those that differ other names, or drop the repeats"
            )
    present = {key: {run[key] for run in runs} for key in ("scenario", "agent", "steps", "seed")}
    failed = [
        run
        for run in results.attrs.get(_FAILED, ())
        if all(run[key] in values for key, values in present.items())
    ]
    return [dict(same[0]) for same in grouped([*runs, *failed], identity)]


def _run(cells: Record) -> Record:
    """Return the row of results that has these cells."""
    run = _DEFAULTS | cells | {key: int(cells[key]) for key in _WHOLE if key in cells}
    for figure in (*FIGURES, "gap"):
        ends = run.pop(f"{figure}_low", None), run.pop(f"{figure}_high", None)
        run[f"{figure}_interval"] = None if None in ends else ends
    return run | {"scenario": str(run["scenario"]), "agent": str(run["agent"])}
