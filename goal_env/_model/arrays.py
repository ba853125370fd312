"""How `Model.from_arrays` reads its arguments: arrays, sparse matrices and data frames."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from goal_env._model.outcomes import (
    MOST_RESOURCES,
    NO_CHANCE,
    TO_FORBID,
    Outcomes,
    check_limits,
    checked_names,
    start_distribution,
)
from goal_env._support.errors import InputError, listing, shown, whole
from goal_env._support.matrices import action_order, is_numbering, positions
from goal_env._support.types import Array

#: For so few, a sparse matrix takes longer to make than it saves.
_FEW_STATES = 100


def read_arrays(
    transition: Iterable[ArrayLike],
    cost: ArrayLike,
    resource: Any,
    allowed: Any = None,
    action_names: Sequence[str] = (),
    duration: Any = None,
) -> tuple[Outcomes, list[str], tuple[str, ...], Array | None]:
    """Return the outcomes of `transition[a][s, s']` and of costs [s, a], and the states' labels.

    After those come the names of the resources, and whether each pair [s, a] is allowed.
    """
    names, spending = tuple[str, ...](), {"resource": resource}
    if isinstance(resource, Mapping):
        names = checked_names("resource", resource, MOST_RESOURCES)
        spending = {f"resource[{name!r}]": table for name, table in resource.items()}
    if duration is not None:
        spending["duration"] = duration
    by_pair = {"cost": cost, **spending} | ({} if allowed is None else {"allowed": allowed})
    tables = [_by_pair(name, table) for name, table in by_pair.items()]
    size, actions = tables[0].shape
    for name, table in zip(by_pair, tables, strict=True):
        if table.shape != (size, actions):
            raise InputError(
                f"{name} must have the shape of cost, {(size, actions)}, not {table.shape}"
            )
    given, matrices = _matrices(transition, size, actions)
    each = {f"transition[{k}]": matrix for k, matrix in enumerate(given)} | by_pair
    labels = list(map(str, range(size)))
    if any(hasattr(table, "columns") for table in each.values()):
        labels = _state_labels(given, by_pair.values(), size)
        tables = _by_action(by_pair, tables, action_names)
        ordered = _in_one_order(each, [*map(sparse.csr_array, matrices), *tables], labels)
        matrices, tables = ordered[:actions], ordered[actions:]
    costs, *resources = tables
    is_allowed = _allowed(costs, None if allowed is None else resources.pop())
    for name, table in zip(spending, resources, strict=True):
        if np.ma.is_masked(table if is_allowed is None else table[is_allowed]):
            raise InputError(f"{name} has masked entries, which have no value{TO_FORBID}")
    times = [] if duration is None else [resources.pop()]
    spent = np.stack(resources, axis=-1) if names else [*resources, np.zeros(costs.shape)][0]
    pairs, next_states, probs = _entries(matrices)
    is_kept = ~((probs >= -NO_CHANCE) & (probs <= 0))
    check_limits(size, actions, int(is_kept.sum()), len(names))
    counts = np.bincount(pairs[is_kept], minlength=size * actions).reshape(size, actions)
    next_states, probs = (
        next_states[is_kept].astype(np.int64),
        _unrounded(pairs[is_kept], probs[is_kept]),
    )
    totals = (np.ma.getdata(table) for table in (costs, spent, *times))
    outcomes = Outcomes(counts, probs, next_states, counts, counts)
    outcomes = Outcomes(counts, probs, next_states, *map(outcomes.each, totals))
    return outcomes, labels, names, is_allowed


def _entries(matrices: list[Any]) -> tuple[Array, Array, Array]:
    """Return s · actions + a, s' and the value of each entry that is not 0, in that order."""
    size = matrices[0].shape[0]
    if size <= _FEW_STATES and not any(map(sparse.issparse, matrices)):
        dense = np.stack(matrices, axis=1).reshape(-1, size)
        pairs, next_states = np.nonzero(dense)
        return pairs, next_states, dense[pairs, next_states]
    rows = sparse.vstack([sparse.csr_array(one, dtype=float) for one in matrices], format="csr")
    rows = rows[np.arange(rows.shape[0]).reshape(-1, size).T.ravel()]
    rows.sum_duplicates()
    return np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), rows.indices, rows.data


def _unrounded(pairs: Array, probs: Array) -> Array:
    """Rescale each row that misses 1 by no more than its rounding to six or more places."""
    sums = np.bincount(pairs, probs)
    for places in range(6, 10) if (abs(sums - 1) > 1e-9).any() else ():
        is_rounded = np.bincount(pairs, probs != probs.round(places)) == 0
        is_rounded &= abs(sums - 1) <= np.bincount(pairs) * 0.501 * 10.0**-places
        is_rounded &= abs(sums - 1) > 1e-9
        probs = probs / np.where(is_rounded, sums, 1)[pairs]
    return probs


def _allowed(costs: Array, flags: Array | None) -> Array | None:
    """Return whether each action is allowed, or None if nothing says that one may not be."""
    if flags is None:
        return ~np.ma.getmaskarray(costs) if np.ma.is_masked(costs) else None
    if not np.isin(np.ma.filled(flags, np.nan), (0, 1)).all():
        raise InputError("allowed must be True or False for each state and action")
    return (np.ma.getdata(flags) > 0) & ~np.ma.getmaskarray(costs)


def _numbers(name: str, values: Any) -> Array:
    if type(values) is np.ndarray and values.dtype == float:
        return values
    try:
        return np.ma.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {shown(values)}") from None


def _by_pair(name: str, values: ArrayLike) -> Array:
    if (table := _numbers(name, values)).ndim != 2 or not table.size:
        raise InputError(f"{name} must be indexed [state, action], not of shape {table.shape}")
    return table


def _matrices(transition: Any, size: int, actions: int) -> tuple[list[Any], list[Any]]:
    """Return each action's matrix as it was given, and as an array or a sparse matrix."""
    wanted = f"transition must have a {size} × {size} matrix for each of cost's {actions} actions"
    if not isinstance(transition, Iterable) or isinstance(transition, Mapping):
        raise InputError(f"{wanted}, in a list")
    given = list(transition)
    matrices = [one if sparse.issparse(one) else _numbers("transition", one) for one in given]
    # Masked entries may belong to forbidden actions.
    matrices = [one.filled(np.nan) if np.ma.isMA(one) else one for one in matrices]
    if (shapes := [one.shape for one in matrices]) != [(size, size)] * actions:
        hint = ". It seems to be indexed [s, a, s']: pass np.swapaxes(transition, 0, 1)"
        raise InputError(
            f"{wanted}, not {len(shapes)} of the shapes {sorted(set(shapes))}"
            + hint * (shapes == [(actions, size)] * size)
        )
    return given, matrices


def _axes(table: Any) -> list[list[str]]:
    """Return a data frame's labels of rows and of columns. Anything else has two empty lists."""
    if not hasattr(table, "columns"):
        return [[], []]
    return [[str(label) for label in getattr(table, axis, ())] for axis in ("index", "columns")]


def _state_labels(matrices: Sequence[Any], tables: Iterable[Any], size: int) -> list[str]:
    """Return the first labels that name the states, or else the first matrix's own numbers."""
    axes = [axis for matrix in matrices for axis in _axes(matrix)]
    axes += [_axes(table)[0] for table in tables]
    first = axes[0] or [str(state) for state in range(size)]
    named = (axis for axis in axes if not (is_numbering(axis) or positions(first, axis)))
    return next(named, first) if is_numbering(first) else first


def _order(name: str, axis: list[str], labels: list[str]) -> list[int] | None:
    """Return where each label stands along an axis, or None if the axis does not tell."""
    if axis == labels:
        return list(range(len(labels)))
    if (order := positions(labels, axis)) or is_numbering(axis):
        return order
    raise InputError(
        f"{name} are labelled {listing(axis)}, but elsewhere {listing(labels)}: use the same "
        "labels throughout"
    )


def _by_action(given: Mapping[str, Any], tables: list[Array], names: Sequence[str]) -> list[Array]:
    """Put the columns of tables [s, a] in the order of the actions, by their names or numbers.

    Without `names`, nothing says which matrix a name is for. Frames must then agree on one order.
    """
    ordered, first_named = [], None
    for (name, frame), table in zip(given.items(), tables, strict=True):
        columns = _axes(frame)[1]
        order = action_order(columns, names)
        if columns and order is None:
            if names:
                raise InputError(
                    f"{name} has the columns {listing(columns)}, but the actions are "
                    f"{listing(names)}"
                )
            first_name, first_columns = first_named = first_named or (name, columns)
            if positions(first_columns, columns) != list(range(len(columns))):
                raise InputError(
                    f"{first_name} lists the actions as {listing(first_columns)}, but {name} as "
                    f"{listing(columns)}: pass actions=, in the order of the matrices of transition"
                )
        ordered.append(table[:, order or slice(None)])
    return ordered


def _in_one_order(given: Mapping[str, Any], tables: list[Any], labels: list[str]) -> list[Any]:
    """Put the matrices, and then the tables [s, a], in the order of the labels."""
    listed = list(range(len(labels)))
    ordered, unlabelled, has_moved = [], [], False
    for k, (name, table) in enumerate(zip(given, tables, strict=True)):
        rows, columns = _axes(given[name])
        down = _order(f"the rows of {name}", rows, labels)
        if sparse.issparse(table):
            across = _order(f"the columns of {name}", columns, labels)
            down, across = down or across, across or down
            order_matters = k > 0 or not is_numbering(labels)
        else:
            across, order_matters = None, _varies(table)
        unlabelled += [name] if down is None and order_matters else []
        has_moved |= down not in (None, listed)
        ordered.append(table[down or slice(None)][:, across or slice(None)])
    if has_moved and unlabelled:
        raise InputError(
            f"the data frames list the states in different orders, and {unlabelled[0]} has no "
            "labels to say which it follows: label it too"
        )
    return ordered


def _varies(table: Array) -> bool:
    """Return whether the rows of a table differ, in their values or in what is masked."""
    values = np.ma.filled(table, np.inf)
    return bool((values != values[0]).any())


def first_states(start: Any, labels: list[str]) -> Array:
    """Return the probability of each first state. `start` may name states by number or label."""
    size = len(labels)
    if start is None:
        return np.full(size, 1 / size)
    if hasattr(start, "to_dict") and _has_an_entry_for_each(values := np.asarray(start), size):
        order = _order("the entries of start", list(map(str, start.index)), labels)
        start = values[order or slice(None)]
    if isinstance(start, list | np.ndarray) and _has_an_entry_for_each(start, size):
        if np.asarray(start).dtype.kind in "fb":
            start = dict(enumerate(np.asarray(start, float)))
        else:
            raise InputError(
                "start is a list of states, but looks like their probabilities: to begin in state "
                f"{np.argmax(start)} alone, pass start=[{np.argmax(start)}]. To begin in several, "
                "pass a dict of their probabilities"
            )
    first, indices = np.zeros(size), {label: index for index, label in enumerate(labels)}
    for state, prob in zip(*start_distribution(start), strict=True):
        index = indices.get(state, state) if isinstance(state, str) else state
        first[whole("a state of start", index, 0, size - 1)] += prob
    return first


def _has_an_entry_for_each(start: Any, size: int) -> bool:
    """Return whether these are numbers, one for each state, that add up to about 1."""
    values = np.array(start, object)
    is_numbers = all(isinstance(value, int | float | np.number | np.bool_) for value in values.flat)
    return values.shape == (size,) and is_numbers and abs(values.astype(float).sum() - 1) < 0.1
