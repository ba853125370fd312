"""Turning what users pass as matrices into checked arrays with one set of labels."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goal_env._errors import InputError, listing, notice, shown
from goal_env._types import Array

MOST_STATES = 4096
_EXACT_SUM = 1e-12  # rows this near 1 are kept bit for bit, so that files round-trip
_FLOAT_ERROR = 1e-6  # covers single precision
_HAND_ROUNDING = 0.02 + 1e-9  # four entries, each rounded to two decimals


@dataclass(frozen=True)
class LabelledMatrix:
    """A square matrix with its rows and columns in the same order, and their names if known."""

    values: Array
    labels: tuple[str, ...] | None = None
    origin: str | None = None  # the file that it came from


def check_size(name: str, states: int) -> None:
    if states > MOST_STATES:
        raise InputError(
            f"{name} has {states:,} states, and the limit is {MOST_STATES:,}: "
            "group the states, as goal-env fit does with --bins"
        )


def as_matrix(name: str, data: Any) -> LabelledMatrix:
    """Read a list, an array, a sparse matrix or a data frame. The result owns its values."""
    if isinstance(data, LabelledMatrix):
        return LabelledMatrix(_square(name, data.values), data.labels, data.origin)
    if hasattr(data, "columns") and hasattr(data, "to_numpy"):
        rows, columns = _axis_names(getattr(data, "index", None)), _axis_names(data.columns)
        return with_labels(name, _square(name, data), rows, columns)
    return LabelledMatrix(_square(name, data))


def _axis_names(axis: Any) -> list[str] | None:
    if not isinstance(axis, Iterable):
        return None
    return [str(name) for name in axis]


def _square(name: str, data: Any) -> Array:
    if isinstance(data, list | tuple):
        check_size(name, len(data))
        for number, row in enumerate(data, 1):
            if isinstance(row, list | tuple) and len(row) != len(data):
                if all(
                    isinstance(one, list | tuple) and len(one) == len(row) > len(data)
                    for one in data
                ):
                    raise InputError(
                        f"{name} must be square: it has {len(data)} rows of {len(row)} entries, "
                        "so a row is missing"
                    )
                raise InputError(
                    f"{name} must be square: it has {len(data)} rows, "
                    f"but row {number} has {len(row)} entries"
                )
    check_size(name, max(getattr(data, "shape", ()), default=0))
    try:
        raw = np.asarray(data.toarray() if sparse.issparse(data) else data)
        if raw.dtype.kind not in "biufO" or np.ma.is_masked(data):
            raise TypeError
        values = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a square matrix of real numbers") from None
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not len(values):
        short = values.ndim == 2 and len(values) < values.shape[1]
        raise InputError(
            f"{name} must be a square matrix, not of shape {values.shape}"
            + ": a row is missing" * short
        )
    if not np.isfinite(values).all():
        i, j = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"{name} has {values[i, j]} in row {i + 1}, column {j + 1}: entries must be finite"
        )
    return values


def as_labels(name: str, labels: Any) -> tuple[str, ...]:
    if isinstance(labels, str | bytes | dict | set) or not isinstance(labels, Iterable):
        raise InputError(f"{name} must be a list of names, not {shown(labels)}")
    try:
        names = tuple(str(label) for label in labels)
    except (RecursionError, ValueError):
        raise InputError(f"{name} must be a list of names, not {shown(labels)}") from None
    if repeated := [label for label, count in Counter(names).items() if count > 1]:
        raise InputError(f"{name} must be distinct, but {listing(repeated)} comes more than once")
    return names


def loosely(name: str) -> str:
    """A name without its case, its spaces, or the way that its accents are stored."""
    return "".join(unicodedata.normalize("NFKC", name).split()).casefold()


def _as_r_writes(name: str) -> str:
    """R turns the column names "light rain" and "10" into "light.rain" and "X10"."""
    return re.sub(r"\W", ".", name if name[:1].isalpha() else "X" + name)


def _as_number(name: str) -> str:
    """pandas writes the label 1 as 1.0 once a column has held a missing value."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", name.strip())


def is_numbering(names: Sequence[str]) -> bool:
    """Whether these only count, as programs do for want of names: 0, 1, ... or V1, V2, ..."""
    counting = r"(?:V|X|Var|Column ?|\[,?)?(\d+)(?:\.0+|,?\])?"
    numbers = [int(m[1][:9]) if (m := re.fullmatch(counting, name)) else -1 for name in names]
    return numbers in (list(range(len(names))), list(range(1, len(names) + 1)))


def positions(wanted: Iterable[str], given: Iterable[str]) -> list[int] | None:
    """Where each wanted name stands in `given`: as spelt, or failing that, loosely."""
    wanted, given = list(wanted), list(given)
    for key in (str, loosely, _as_r_writes, _as_number):
        place = {key(name): k for k, name in enumerate(given)}
        found = [place.get(key(name), -1) for name in wanted]
        if -1 not in found and len(set(found)) == len(found):
            return found
    return None


def with_labels(
    name: str, values: Array, rows: list[str] | None, columns: list[str] | None
) -> LabelledMatrix:
    """Name the states of a square matrix, and put its columns in the order of its rows."""
    axes = [as_labels(f"the labels of {name}", axis) for axis in (rows, columns) if axis]
    if len(axes) == 2 and (order := positions(*axes)):
        return LabelledMatrix(values[:, order], axes[0])
    named = [axis for axis in axes if not is_numbering(axis)]
    if len(named) == 2:
        raise InputError(
            f"{name} has rows {listing(named[0])} but columns {listing(named[1])}: "
            "both must name the same states"
        )
    return LabelledMatrix(values, named[0] if named else None)


def aligned(name: str, matrix: LabelledMatrix, labels: tuple[str, ...]) -> Array:
    """The values of `matrix`, with its states in the order of `labels`."""
    if matrix.labels is None:
        return matrix.values
    order = positions(labels, matrix.labels)
    if order is None and is_numbering(matrix.labels):
        return matrix.values
    if order is None:
        raise InputError(
            f"{name} names the states {listing(matrix.labels)}, but they are {listing(labels)}"
        )
    return matrix.values[np.ix_(order, order)]


def stochastic(name: str, values: Array, labels: tuple[str, ...]) -> Array:
    """Check that `values` is an irreducible transition matrix, and mend rounded rows."""

    def row(i: int) -> str:
        return f"row {i + 1} (state {labels[i]!r})"

    if values.min() >= 0 and values.max() > 1 + _HAND_ROUNDING:
        values = _as_shares(name, values, row)
    for wrong, fault in ((values < 0, "negative"), (values > 1 + _FLOAT_ERROR, "above 1")):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise InputError(
                f"{name} has {values[i, j]:g} in {row(i)}, column {j + 1}: "
                f"a probability cannot be {fault}"
            )
    sums = values.sum(axis=1)
    error = np.abs(sums - 1)
    worst = int(error.argmax())
    fault = f"{row(worst)} sums to {sums[worst]:.6g}, not 1"
    column_error = np.abs(values.sum(axis=0) - 1).max()
    if error[worst] > _HAND_ROUNDING:
        if column_error <= _HAND_ROUNDING:
            raise InputError(f"{name} looks transposed: its columns sum to 1, but {fault}")
        raise InputError(f"{name}: {fault}")
    if error[worst] > _FLOAT_ERROR:
        hint = "; its columns do sum to 1, so check that it is not transposed"
        warnings.warn(
            f"{name}: {fault}; rescaled {np.count_nonzero(error > _FLOAT_ERROR)} rounded row(s)"
            + (hint if column_error <= _FLOAT_ERROR else ""),
            stacklevel=4,
        )
    values = values / np.where(error > _EXACT_SUM, sums, 1.0)[:, None]
    core = largest_class(values)
    if not core.all():
        names = np.array(labels)
        ways_out = np.count_nonzero(values - np.diag(np.diag(values)), axis=1)
        if absorbing := names[ways_out == 0].tolist():
            others = [label for label in labels if label != absorbing[0]]
            raise InputError(
                f"{name} is reducible: the state {listing(absorbing)} is absorbing, since the "
                f"source never leaves it for {listing(others, 3)}. Give it a way back, such as a "
                "repair"
            )
        trap = "" if values[core][:, ~core].any() else ", which the source never leaves"
        raise InputError(
            f"{name} is reducible: states {listing(names[~core].tolist())} are cut off from "
            f"{listing(names[core].tolist(), 3)}{trap}. Each state must reach every other"
        )
    return values


def _as_shares(name: str, values: Array, row: Callable[[int], str]) -> Array:
    """Percentages without signs, or counts, as probabilities. Anything else stays as it is."""
    with np.errstate(over="ignore"):
        sums, in_percent = values.sum(axis=1), 100 * _HAND_ROUNDING
        rows, columns = (abs(values.sum(axis=k) - 100) <= in_percent for k in (1, 0))
    if rows.all():
        notice(f"{name} is read as percentages, since each row sums to about 100")
        return values / sums[:, None]
    if columns.all():
        raise InputError(f"{name} looks transposed: its columns sum to 100%, and its rows do not")
    if np.mean(sums == 100) > 0.5 or (rows.mean() > 0.5 and (values % 1).any()):
        worst = int(abs(sums - 100).argmax())
        raise InputError(f"{name} looks like percentages, but {row(worst)} sums to {sums[worst]:g}")
    if (values % 1).any() or not np.isfinite(sums).all():
        return values
    if not sums.all():
        raise InputError(f"{name} looks like counts, but {row(int(sums.argmin()))} has none")
    notice(f"{name} is read as counts of transitions, so each row is divided by its sum")
    return values / sums[:, None]


def largest_class(flows: Array) -> Array:
    """A mask of the states that all reach each other and hold the most flow among them."""
    graph = sparse.coo_array(flows)
    count, label = csgraph.connected_components(graph, connection="strong")
    inner = label[graph.row] == label[graph.col]
    weight = np.bincount(label[graph.row[inner]], graph.data[inner], minlength=count)
    return label == weight.argmax()


def frozen(values: Array) -> Array:
    """A copy on immutable memory, so that not even its write flag can be set again."""
    return np.frombuffer(values.tobytes(), dtype=float).reshape(values.shape)
