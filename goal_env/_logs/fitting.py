"""Estimating the source from a trace, by counting its transitions."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from goal_env._link.scenario import Scenario
from goal_env._logs.bins import bin_edges, bin_labels, binned, checked_bins
from goal_env._logs.readings import Columns, Readings, ReadOptions, counts_up, read_trace
from goal_env._logs.slots import Duration
from goal_env._logs.traces import Trace, trace_errors
from goal_env._logs.values import MISSING, MarkerValues, as_labels
from goal_env._storage.matrix_files import read_matrix
from goal_env._storage.numbers import is_number
from goal_env._support.errors import InputError, listing, notice
from goal_env._support.matrices import (
    LabelledMatrix,
    as_matrix,
    is_numbering,
    largest_class,
    positions,
)
from goal_env._support.types import Array, PathLike
from goal_env._tasks.catalogue import PRESETS

#: With fewer transitions out of a state, a probability can be off by 0.2.
_MIN_TRUSTED_TRANSITIONS = 30


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted scenario, with the counts of transitions and the readings that it came from."""

    scenario: Scenario
    counts: Array
    readings: Readings
    #: Each slot's state in the scenario, or `MISSING`.
    states: Array


def fit_scenario(
    trace: Trace,
    column: str | int | None = None,
    *,
    bins: int | Sequence[float] | None = None,
    cost: ArrayLike | PathLike | None = None,
    success_prob: float = 0.8,
    budget: float = 0.2,
    sample_cost: float = 1.0,
    delay: int = 1,
    encoding: str | None = None,
    sheet: str | int | None = None,
    time: Columns | None = None,
    every: Duration | None = None,
    hold: Duration | None = None,
    by: Columns | None = None,
    missing: MarkerValues = (),
    keep: MarkerValues = (),
    diff: bool = False,
) -> Scenario:
    """Return a scenario whose source is the maximum-likelihood Markov chain of a trace.

    Rows are put in the order of their time stamps, if they have any. No transition is counted
    across a gap or a missing reading. States that the trace never returns to, or never leaves, are
    trimmed, with a warning. A trace that could be misread is refused, and the message names the
    argument that says how to read it.

    Args:
        trace: a file (delimited text, which may be in gzip or zip; .xlsx; or Parquet), a data
            frame, a sequence of readings, or a list of such trajectories.
        column: the readings' header, or their column's number from 1.
        bins: for numbers: how many bins of equal width, or the values at which to cut.
        cost: a matrix, or the path of one. With labels it is matched by name and sets the order
            of the states. Without, the states must be numbers, and are in increasing order. By
            default a wrong estimate costs 1.
        success_prob, budget, sample_cost, delay: as in `Scenario`.
        encoding: of the file, if it is neither Unicode nor Windows-1252.
        sheet: of a workbook, by name or by number from 1.
        time: the column or columns of the time stamps, if they are not to be found; or "none" to
            take rows as consecutive slots.
        every: a slot's length, such as "10min", for a log that is irregular or written on change.
            Each slot has the last reading before it.
        hold: the longest that `every` holds a reading for. Beyond, there is a gap.
        by: the column that tells several series apart. They are pooled, and never joined.
        missing: more markers of a missing reading, such as -200.
        keep: values that are readings here, though they look like markers, such as "NA".
        diff: fit the steps from each reading to the next, as for a meter that counts up.

    Example:
        >>> link = goal_env.fit_scenario(["ok", "ok", "ok", "failed"] * 50)
        >>> link.labels, link.transition.round(2).tolist()
        (('failed', 'ok'), [[0.0, 1.0], [0.33, 0.67]])
    """
    settings = {
        "success_prob": success_prob,
        "budget": budget,
        "sample_cost": sample_cost,
        "delay": delay,
    }
    options = ReadOptions(column, encoding, sheet, time, every, hold, by, missing, keep, diff)
    return fit(trace, options, bins, cost, settings).scenario


def fit(
    trace: Trace,
    options: ReadOptions,
    bins: float | Sequence[float] | None,
    cost: ArrayLike | PathLike | None,
    settings: Mapping[str, Any],
) -> Fit:
    """Do the work of `fit_scenario`, and keep what the command prints and draws.

    `settings` are further arguments of `Scenario`.
    """
    PRESETS["slow"].replace(**settings)  # refuse a bad setting before reading a long file
    bins = None if bins is None else checked_bins(bins)
    matrix = read_matrix("cost", os.fspath(cost)) if isinstance(cost, str | os.PathLike) else cost
    with trace_errors(trace):
        readings = read_trace(trace, options, numeric=bins is not None)
        values, labels = readings.values, readings.labels
        if bins is not None:
            labels = bin_labels(values, bins)
            values = binned(values, np.array(bin_edges(labels)))
        elif labels is None:
            values, labels = as_labels(values)
        codes = np.nan_to_num(values, nan=MISSING).astype(np.int32)
        counts = _count_transitions(codes, len(labels))
        are_numbers = readings.labels is None or all(map(is_number, labels))
        if are_numbers and not options.diff and counts_up(readings.values, 200):
            raise InputError(
                "the readings only count up, as a meter's do, so they never return to a state: "
                "--diff fits their steps instead"
            )
        states = _recurring_states(
            labels, counts, np.bincount(codes + 1, minlength=len(labels) + 1)[1:]
        )
    costs = 1 - np.eye(len(states))
    if matrix is not None:
        states, costs = _match_costs(
            as_matrix("cost", matrix), labels, states, ordered=bins is not None
        )
    index = np.full(len(labels) + 1, MISSING, np.int32)
    index[states] = range(len(states))
    counts, labels = counts[np.ix_(states, states)], [labels[k] for k in states]
    _warn_of_rare_states(labels, counts)
    scenario = Scenario(
        counts / counts.sum(axis=1, keepdims=True), costs, labels=labels, **settings
    )
    return Fit(scenario, counts, readings, index[codes])


def _count_transitions(codes: Array, n: int) -> Array:
    """Count the transitions among `n` states, except to or from a missing reading."""
    pairs = (codes[:-1] * n + codes[1:])[(codes[:-1] != MISSING) & (codes[1:] != MISSING)]
    return np.bincount(pairs, minlength=n * n).reshape(n, n)


def _recurring_states(labels: list[str], counts: Array, seen: Array) -> list[int]:
    """Return the states that the trace moves back and forth among, and warn of the rest."""
    if not seen.any():
        raise InputError("the column has no readings")
    if not counts.any():
        raise InputError(
            "the column has no readings in two consecutive slots: if it is read less often than "
            "the log has rows, name the time stamps with --time"
        )
    moves = counts - np.diag(np.diag(counts))
    stuck = moves.any(axis=0) & ~moves.any(axis=1) & (np.diag(counts) > 0)
    core = largest_class(moves) if moves.any() else np.zeros(len(moves), bool)
    no_return = core.sum() < 2
    if stuck.any() and (no_return or seen[stuck].sum() > max(10, seen.sum() / 3)):
        raise InputError(
            f"the state {listing(np.array(labels)[stuck].tolist())} is absorbing: the trace enters "
            f"it and never leaves, for {seen[stuck].sum():,} of the {seen.sum():,} readings, so "
            "the source is reducible. Cut the trace off there, or if the state stands for no "
            "reading, name it with --missing"
        )
    if no_return:
        raise InputError(
            f"the column has {seen.sum():,} readings of {np.count_nonzero(seen):,} states, and "
            "never returns to a state that it has left. If they are numbers, use --bins, and "
            "remove any far outlier, such as a total"
        )
    names, cut = np.array(labels, dtype=object), ~core & (seen > 0)
    if seen[cut].sum() > max(10, seen.sum() / 3):
        raise InputError(
            f"the source is reducible: states {listing(names[cut])}, with {seen[cut].sum():,} of "
            f"the {seen.sum():,} readings, are cut off from the rest. Fit each part of the trace "
            "alone, or use fewer states with --bins"
        )
    if cut.any():
        notice(
            f"trimmed {listing(names[cut])}: seen only at the start or end of the trace, or next "
            f"to a gap ({seen[cut].sum():,} of the readings), so the chain would be reducible"
        )
    if not seen.all():
        notice(f"left out the empty bins {listing(names[seen == 0])}")
    return np.flatnonzero(core).tolist()


def _match_costs(
    cost: LabelledMatrix, labels: list[str], states: list[int], *, ordered: bool
) -> tuple[list[int], Array]:
    """Return the states in the order of the cost matrix, and that matrix's entries for them."""
    name = f"cost in {cost.origin}" if cost.origin else "cost"
    kept = [labels[k] for k in states]
    indices = positions(kept, cost.labels) if cost.labels else None
    if indices is None:
        if cost.labels and not is_numbering(cost.labels):
            lacking = [label for label in kept if not positions([label], cost.labels)]
            raise InputError(
                f"{name} has no state {listing(lacking)}: it has {listing(cost.labels)}"
            )
        if len(cost.values) not in (len(labels), len(states)):
            raise InputError(
                f"{name} has {len(cost.values)} states, "
                f"but the trace has {len(kept)}: {listing(kept)}"
            )
        indices = states if len(cost.values) == len(labels) else list(range(len(states)))
        is_diagonal = np.eye(len(cost.values), dtype=bool)
        is_uniform = len({*cost.values[is_diagonal]}) == len({*cost.values[~is_diagonal]}) == 1
        if not (ordered or is_uniform or all(map(is_number, kept))):
            raise InputError(
                f"{name} has no labels, and the states {listing(kept, 20)} have no order: give "
                "--cost a file with their names in its header, or cost= a data frame with them"
            )
    indices, states = map(list, zip(*sorted(zip(indices, states, strict=True)), strict=True))
    return states, cost.values[np.ix_(indices, indices)]


def _warn_of_rare_states(labels: list[str], counts: Array) -> None:
    """Warn of states that are rarely seen."""
    totals = counts.sum(axis=1)
    if rare := [
        f"{labels[k]} ({totals[k]})" for k in np.flatnonzero(totals < _MIN_TRUSTED_TRANSITIONS)
    ]:
        notice(
            f"seen too rarely to trust, with under {_MIN_TRUSTED_TRANSITIONS} transitions out: "
            f"{listing(rare)}"
        )
