"""Turning what users pass as matrices into checked arrays with one set of labels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goal_env._support.errors import InputError, listing, notice, shown
from goal_env._support.text import counted
from goal_env._support.types import Array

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
    """Refuse a matrix with more states than a source may have."""
    if states > MOST_STATES:
        raise InputError(
            f"{name} has {states:,} states, and the limit is {MOST_STATES:,}: "
            "group the states, as goal-env fit does with --bins"
        )


def as_matrix(name: str, data: object) -> LabelledMatrix:
    """Read a list, an array, a sparse matrix or a data frame. The result owns its values."""
    if isinstance(data, LabelledMatrix):
        return LabelledMatrix(_square(name, data.values), data.labels, data.origin)
    if hasattr(data, "columns") and hasattr(data, "to_numpy"):
        rows, columns = _axis_names(getattr(data, "index", None)), _axis_names(data.columns)
        return with_labels(name, _square(name, data), rows, columns)
    return LabelledMatrix(_square(name, data))


def _axis_names(axis: object) -> list[str] | None:
    """Return the names along an axis of a data frame, if it has any."""
    if not isinstance(axis, Iterable):
        return None
    return [str(name) for name in axis]


def _check_row_lengths(name: str, rows: Sequence[object]) -> None:
    """Refuse nested lists that are not square, and say which row is at fault."""
    lengths = [len(row) if isinstance(row, list | tuple) else None for row in rows]
    for number, length in enumerate(lengths, 1):
        if length is None or length == len(rows):
            continue
        if length > len(rows) and all(other == length for other in lengths):
            raise InputError(
                f"{name} must be square: it has {len(rows)} rows of {length} entries, "
                "so a row is missing"
            )
        raise InputError(
            f"{name} must be square: it has {len(rows)} rows, but row {number} has {length} entries"
        )


def _dense(data: sparse.sparray) -> Array:
    """Return a sparse matrix, or anything else that NumPy reads, as an array."""
    return np.asarray(data.toarray() if sparse.issparse(data) else data)


def _square(name: str, data: object) -> Array:
    """Return a copy of the data as a square array of finite floats."""
    if isinstance(data, list | tuple):
        check_size(name, len(data))
        _check_row_lengths(name, data)
    check_size(name, max(getattr(data, "shape", ()), default=0))
    try:
        raw = _dense(data)
        if raw.dtype.kind not in "biufO" or np.ma.is_masked(data):
            raise TypeError
        values = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a square matrix of real numbers") from None
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not len(values):
        too_few_rows = values.ndim == 2 and len(values) < values.shape[1]
        hint = ": a row is missing" if too_few_rows else ""
        raise InputError(f"{name} must be a square matrix, not of shape {values.shape}{hint}")
    if not np.isfinite(values).all():
        i, j = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"{name} has {values[i, j]} in row {i + 1}, column {j + 1}: entries must be finite"
        )
    return values


def as_labels(name: str, labels: object) -> tuple[str, ...]:
    """Check a list of distinct names, and return them as strings."""
    if isinstance(labels, str | bytes | dict | set) or not isinstance(labels, Iterable):
        raise InputError(f"{name} must be a list of names, not {shown(labels)}")
    try:
        names = tuple(str(label) for label in labels)
    except (RecursionError, ValueError):
        raise InputError(f"{name} must be a list of names, not {shown(labels)}") from None
    repeated = [label for label, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{name} must be distinct, but {listing(repeated)} comes more than once")
    return names


def loosely(name: str) -> str:
    """Return a name without its case, its spaces, or the way that its accents are stored."""
    return "".join(unicodedata.normalize("NFKC", name).split()).casefold()


def _as_r_writes(name: str) -> str:
    """Return a column's name as R would: "light rain" as "light.rain", and "10" as "X10"."""
    return re.sub(r"\W", ".", name if name[:1].isalpha() else "X" + name)


def _as_number(name: str) -> str:
    """Return "1" for "1.0", which pandas writes once a column has held a missing value."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", name.strip())


def is_numbering(names: Sequence[str]) -> bool:
    """Return whether the names merely count the states, as in 0, 1, ... or V1, V2, and so on."""
    counting = r"(?:V|X|Var|Column ?|\[,?)?(\d+)(?:\.0+|,?\])?"
    matches = [re.fullmatch(counting, name) for name in names]
    numbers = [int(match[1][:9]) if match else -1 for match in matches]
    return numbers in (list(range(len(names))), list(range(1, len(names) + 1)))


def positions(wanted: Iterable[str], given: Iterable[str]) -> list[int] | None:
    """Return where each wanted name stands in `given`, or None if one is missing.

    Names are matched as they are spelt, and failing that, loosely.
    """
    wanted, given = list(wanted), list(given)
    for key in (str, loosely, _as_r_writes, _as_number):
        index = {key(name): k for k, name in enumerate(given)}
        found = [index.get(key(name), -1) for name in wanted]
        if -1 not in found and len(set(found)) == len(found):
            return found
    return None


def action_order(columns: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return the column of each action, by its name or else its number, or None if neither fits."""
    numbers = range(len(columns))
    for wanted in names, map(str, numbers), (f"action {a}" for a in numbers):
        if order := positions(wanted, columns):
            return order
    return list(numbers) if is_numbering(columns) else None


def with_labels(
    name: str, values: Array, rows: list[str] | None, columns: list[str] | None
) -> LabelledMatrix:
    """Name the states of a square matrix, and put its columns in the order of its rows."""
    axes = [as_labels(f"the labels of {name}", axis) for axis in (rows, columns) if axis]
    order = positions(*axes) if len(axes) == 2 else None
    if order:
        return LabelledMatrix(values[:, order], axes[0])
    named = [axis for axis in axes if not is_numbering(axis)]
    if len(named) == 2:
        raise InputError(
            f"{name} has rows {listing(named[0])} but columns {listing(named[1])}: "
            "both must name the same states"
        )
    return LabelledMatrix(values, named[0] if named else None)


def aligned(name: str, matrix: LabelledMatrix, labels: tuple[str, ...]) -> Array:
    """Return the values of `matrix`, with its states in the order of `labels`."""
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
    """Check an irreducible transition matrix, and return it with rounded rows rescaled."""

    def row(i: int) -> str:
        return f"row {i + 1} (state {labels[i]!r})"

    if values.min() >= 0 and values.max() > 1 + _HAND_ROUNDING:
        values = _as_probabilities(name, values, row)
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
    if error[worst] > _FLOAT_ERROR:
        if column_error <= (_HAND_ROUNDING if error[worst] > _HAND_ROUNDING else _FLOAT_ERROR):
            raise InputError(f"{name} looks transposed: its columns sum to 1, but {fault}")
        rounded = np.flatnonzero(error > _FLOAT_ERROR)
        for i in rounded.tolist():
            if error[i] > min(_rounding_of(values[i]), _HAND_ROUNDING):
                raise InputError(f"{name}: {row(i)} sums to {sums[i]:.6g}, not 1")
        notice(f"{name}: {fault}; rescaled {counted(len(rounded), 'rounded row')}")
    values = values / np.where(error > _EXACT_SUM, sums, 1.0)[:, None]
    _check_irreducible(name, values, labels)
    return values


def _rounding_of(row: Array) -> float:
    """Return how far from 1 the sum of a row can be, if it is rounded to the decimals it shows."""
    for decimals in range(2, 7):
        if np.allclose(row, row.round(decimals), rtol=0, atol=1e-7):
            return len(row) * 0.5 * 10.0**-decimals + _FLOAT_ERROR
    return len(row) * _FLOAT_ERROR


def _check_irreducible(name: str, values: Array, labels: tuple[str, ...]) -> None:
    """Refuse a chain in which some state cannot reach another, and name the states."""
    core = largest_class(values)
    if not core.all():
        names = np.array(labels)
        ways_out = np.count_nonzero(values - np.diag(np.diag(values)), axis=1)
        absorbing = names[ways_out == 0].tolist()
        if absorbing:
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


def _as_probabilities(name: str, values: Array, row: Callable[[int], str]) -> Array:
    """Turn percentages without signs, or counts, into probabilities. Leave anything else as is."""
    with np.errstate(over="ignore"):
        sums = values.sum(axis=1)
        in_percent = 100 * _HAND_ROUNDING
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
    """Return a mask of the communicating class that holds the most flow within itself."""
    graph = sparse.coo_array(flows)
    count, label = csgraph.connected_components(graph, connection="strong")
    inner = label[graph.row] == label[graph.col]
    weight = np.bincount(label[graph.row[inner]], graph.data[inner], minlength=count)
    return label == weight.argmax()


def frozen(values: Array) -> Array:
    """Return a copy on immutable memory, so that not even its write flag can be set again."""
    return np.frombuffer(values.tobytes(), dtype=float).reshape(values.shape)
