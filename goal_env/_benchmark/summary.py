"""Medians, worst cases and intervals over seeds, and the ranking of agents."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from goal_env._model.parts import PARTS
from goal_env._text import percent

Row = Mapping[str, Any]
CASE = ("scenario", "success_prob", "budget", "sample_cost", "delay", "links", "channels")


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> list[list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(map(row.get, keys)), []).append(row)
    return list(groups.values())


def median_interval(values: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    """A 95% percentile bootstrap interval of the median. One seed gives none."""
    if len(values) < 2:
        return None, None
    if min(values) == max(values) or not np.isfinite(values).all():
        return min(values), max(values)
    from scipy.stats import bootstrap  # slow to import

    found = bootstrap((sorted(values),), np.median, method="percentile", rng=0)
    return float(found.confidence_interval.low), float(found.confidence_interval.high)


def summarise(rows: Iterable[Row]) -> list[dict[str, Any]]:
    """A line for each case and agent. An agent over the budget on any seed ranks below the rest."""
    lines = []
    for case in grouped(rows, CASE):
        agents = [_over_seeds(runs) for runs in grouped(case, ["agent", "steps"])]
        # Costs that differ only by rounding tie, and keep the order in which they were asked for.
        agents.sort(key=lambda line: (not line["feasible"], float(f"{line['cost_median']:.9g}")))
        lines += [line | {"rank": rank} for rank, line in enumerate(agents, 1)]
    return lines


def ranked(rows: Iterable[Row], summary: Sequence[Row]) -> list[Row]:
    """The rows in the order of their summary."""

    def key(row: Row) -> tuple[Any, ...]:
        return tuple(map(row.get, (*CASE, "agent", "steps")))

    place = {key(line): k for k, line in enumerate(summary)}
    return sorted(rows, key=lambda row: place[key(row)])


def _over_seeds(runs: list[Row]) -> dict[str, Any]:
    line = {
        key: runs[0][key]
        for key in (*CASE, *PARTS, "scale", "agent", "steps", "optimum", "optimum_is_bound")
        if key in runs[0]
    }
    line["seeds"] = len(runs)
    for key in ("cost", "resource", "reconstruction_error", "gap"):
        values = [run[key] for run in runs]
        line[f"{key}_median"], line[f"{key}_worst"] = float(np.median(values)), max(values)
    line["gap_low"], line["gap_high"] = median_interval([run["gap"] for run in runs])
    for key in ("cost", "resource"):  # half the widest 95% interval of a simulated run
        intervals = [run[f"{key}_interval"] or (0, 0) for run in runs]
        line[f"{key}_margin"] = max(high - low for low, high in intervals) / 2
    return line | {key: all(run[key] for run in runs) for key in ("feasible", "exact", "settled")}


def cells(lines: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    """The header and rows of a table of summary lines, without the columns of the case."""
    several = any(line["seeds"] > 1 for line in lines)
    if several:
        header = ["agent", "median cost", "worst resource / budget", "reconstruction error"]
        header += ["median gap", "95% interval", "worst gap", "seeds"]
    else:
        header = ["agent", "cost", "resource / budget", "reconstruction error", "gap"]
    rows = []
    for line in lines:
        row = [
            line["agent"],
            f"{line['cost_median']:#.6g}",
            f"{line['resource_worst']:#.4g} / {budget_text(line['budget'])}",
            f"{line['reconstruction_error_median']:.4f}",
            percent(line["gap_median"]),
        ]
        if several:
            ends = [percent(line[end]) for end in ("gap_low", "gap_high") if line[end] is not None]
            row += [" to ".join(ends), percent(line["gap_worst"]), str(line["seeds"])]
        margins = f" (cost ±{line['cost_margin']:.2g}, resource ±{line['resource_margin']:.2g})"
        margins *= line["settled"]
        rows.append([*row, remarks(line).replace("simulated", "simulated" + margins)])
    return [*header, "note"], rows


def budget_text(budget: float | None) -> str:
    return "none" if budget is None else f"{budget:g}"


def remarks(row: Row) -> str:
    notes = [("OVER BUDGET", row["feasible"]), ("simulated", row["exact"])]
    notes.append(("NOT SETTLED", row["settled"]))
    notes.append(("gap from a bound", not row["optimum_is_bound"]))
    return ", ".join(note for note, fine in notes if not fine)
