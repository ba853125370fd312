"""Medians, worst cases and intervals over seeds, and the ranking of agents."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.special import bdtr

from goal_env._core.problem import FIGURES
from goal_env._evaluation.report import by_name
from goal_env._evaluation.settling import margin
from goal_env._link.scenario import VARIATIONS
from goal_env._storage.records import flattened
from goal_env._support.text import percent
from goal_env._support.types import Record

#: A row of a table of results, by the names of its columns.
Row: TypeAlias = Mapping[str, Any]
#: The header and the rows of a table to be printed.
TextTable: TypeAlias = tuple[list[str], list[list[str]]]
#: No interval over fewer seeds than this can be relied on.
FEWEST_SEEDS = 5
#: The columns that tell one case of a sweep from another.
CASE = (
    "scenario",
    "success_prob",
    "budget",
    "sample_cost",
    "delay",
    "links",
    "channels",
    "budgets",
)
#: Runs that agree in these columns differ only in their seeds.
ENTRY = (*CASE, "agent", "steps")
#: The figures of a run that may have an interval, and the columns that hold those.
ESTIMATED = (*FIGURES, "gap")
INTERVALS = tuple(f"{figure}_interval" for figure in ESTIMATED)
_DESCRIPTIONS = (
    "states",
    "actions",
    "hidden",
    "scale",
    "agent",
    "steps",
    "optimum",
    "optimum_is_bound",
)


def is_network(row: Row) -> bool:
    """Return whether a row is of a network, and not of a link or a model."""
    return "links" in row


def parameters_of(row: Row) -> list[str]:
    """Return the columns that have the parameters of a row's grid, if it is from one."""
    return str(row["parameters"]).split(", ") if "parameters" in row else []


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> list[list[Row]]:
    """Group the rows that agree in these columns, in the order in which the groups first come."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(map(row.get, keys)), []).append(row)
    return list(groups.values())


def finished(runs: Iterable[Row]) -> list[Row]:
    """Leave out the runs that failed."""
    return [run for run in runs if not run["failed"]]


def median_interval(values: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    """Return a 95% interval of the median, or none for fewer than `FEWEST_SEEDS` values.

    It runs from the kth least value to the kth greatest, which holds for any distribution. The
    range of five values covers only 93.75%, so it is widened to include Student's interval.
    """
    count, ordered = len(values), np.sort(values)
    if count < FEWEST_SEEDS:
        return None, None
    k = max(int(np.sum(bdtr(np.arange(count), count, 0.5) <= 0.025)), 1)
    low, high = float(ordered[k - 1]), float(ordered[-k])
    if count == FEWEST_SEEDS and low < high and np.isfinite(ordered).all():
        mean, half_width = float(ordered.mean()), margin(ordered)
        return min(low, mean - half_width), max(high, mean + half_width)
    return low, high


def summarise(rows: Iterable[Row]) -> list[Record]:
    """Return a *summary line* for each case and agent, with its figures over seeds and its rank.

    They rank by the median charged gap. An agent that fails on any seed ranks below the rest.
    """
    lines = []
    for case in grouped(rows, CASE):
        agents = [_over_seeds(runs) for runs in grouped(case, ["agent", "steps"]) if finished(runs)]
        # Costs that differ only by rounding tie, and keep the order in which they were asked for.
        agents.sort(
            key=lambda line: (round(plotted_gap(line), 9), float(f"{line['cost_median']:.9g}"))
        )
        lines += [line | {"rank": rank} for rank, line in enumerate(agents, 1)]
    return lines


def is_at_fault(line: Row) -> bool:
    """Return whether any seed of a summary line failed."""
    return "failed_seeds" in line


def plotted_gap(line: Row) -> float:
    """Return a summary line's median charged gap, or infinity if it is at fault."""
    return math.inf if is_at_fault(line) else line["charged_gap_median"]


def ranked(rows: Iterable[Row], summary: Sequence[Row]) -> list[Row]:
    """Return the rows in the order of their summary lines."""

    def key(row: Row) -> tuple[object, ...]:
        return tuple(map(row.get, ENTRY))

    index = {key(line): k for k, line in enumerate(summary)}
    return sorted(rows, key=lambda row: index[key(row)])


def _over_seeds(runs: list[Row]) -> Record:
    """Return the summary line of runs that differ only in their seeds."""
    shared = (
        *CASE,
        *parameters_of(runs[0]),
        "parameters",
        *VARIATIONS,
        *_DESCRIPTIONS,
    )
    failed, runs = sorted(run["seed"] for run in runs if run["failed"]), finished(runs)
    line = {key: runs[0][key] for key in shared if key in runs[0]}
    if failed:
        line["failed_seeds"] = " ".join(map(str, failed))
    line |= flattened({"budget": by_name(runs[0], "budget")}) | {"seeds": len(runs)}
    for name in by_name(runs[0], "resource"):
        values = [run[f"resource.{name}"] for run in runs]
        line[f"resource_median.{name}"] = float(np.median(values))
        line[f"resource_worst.{name}"] = max(values)
    for key in (*ESTIMATED, "charged_gap", "overspent", "forbidden"):
        values = [run[key] for run in runs]
        line[f"{key}_median"] = None if None in values else float(np.median(values))
        line[f"{key}_worst"] = None if None in values else max(values)
    line["gap_low"], line["gap_high"] = median_interval([run["gap"] for run in runs])
    if len(runs) > 1 and len({run["gap"] for run in runs}) == 1 and runs[0]["gap_interval"]:
        # The seeds share one simulation, whose own noise is then all that is uncertain.
        line["gap_low"], line["gap_high"] = runs[0]["gap_interval"]
    for key in ("cost", "resource"):  # A margin is half the widest 95% interval of any run.
        each = (
            x
            for run in runs
            for x in (run[f"{key}_interval"], *by_name(run, f"{key}_interval").values())
        )
        intervals = [interval or (0, 0) for interval in each]
        line[f"{key}_margin"] = max(high - low for low, high in intervals) / 2
    return line | {key: all(run[key] for run in runs) for key in ("feasible", "exact", "settled")}


def summary_table(lines: Sequence[Row]) -> TextTable:
    """Return summary lines as a table, without the columns of the case."""
    several_seeds = any(line["seeds"] > 1 for line in lines)
    if several_seeds:
        header = ["agent", "median cost", "worst resource / budget", "reconstruction error"]
        header += ["median gap", "95% interval", "worst gap", "seeds"]
    else:
        header = ["agent", "cost", "resource / budget", "reconstruction error", "gap"]
    extra = {}
    if not all(line["feasible"] for line in lines):
        extra = {"charged gap": "charged_gap_median", "overspent": "overspent_worst"}
    if any(line["forbidden_worst"] for line in lines):
        extra["forbidden"] = "forbidden_worst"
    header += extra
    rows = []
    for line in lines:
        row = [
            line["agent"],
            f"{line['cost_median']:#.6g}",
            _spending_text(line),
            "" if (error := line["reconstruction_error_median"]) is None else f"{error:.4f}",
            percent(line["gap_median"]),
        ]
        if several_seeds:
            ends = [percent(line[end]) for end in ("gap_low", "gap_high") if line[end] is not None]
            row += [" to ".join(ends), percent(line["gap_worst"]), str(line["seeds"])]
        margins = ""
        if line["settled"]:
            margins = f" (cost ±{line['cost_margin']:.2g}, resource ±{line['resource_margin']:.2g})"
        rows.append([*row, *(percent(line[key]) for key in extra.values()), remarks(line, margins)])
    if not any(row[3] for row in rows):  # A model has no reconstruction error.
        for row in (header, *rows):
            del row[3]
    return [*header, "note"], rows


def _spending_text(line: Row) -> str:
    """Return the worst mean of each resource in a summary line, beside its budget."""

    def beside(spent: float, budget: float | None) -> str:
        return f"{spent:#.4g} / {'none' if budget is None else format(budget, 'g')}"

    named = by_name(line, "resource_worst").items()
    each = ", ".join(f"{name} {beside(x, line.get(f'budget.{name}'))}" for name, x in named)
    if each or line["resource_worst"] is None:
        return each
    return beside(line["resource_worst"], line["budget"])


def remarks(row: Row, margins: str = "") -> str:
    """Return what a reader should know about a row's figures. `margins` follows "simulated"."""
    notes = []
    if not row["feasible"]:
        notes.append("OVER BUDGET")
    if "failed_seeds" in row:
        notes.append(f"FAILED SEEDS {row['failed_seeds']}")
    if not row["exact"]:
        notes.append(f"simulated{margins}")
    if not row["settled"]:
        notes.append("NOT SETTLED")
    if row["optimum_is_bound"]:
        notes.append("gap from a bound")
    return ", ".join(notes)
