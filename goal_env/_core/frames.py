"""A policy as a data frame with a row for each state, and back."""

from __future__ import annotations

import itertools
import re
import sys
from collections import namedtuple
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from goal_env._core.tables import Mixture, rows_of_probabilities
from goal_env._storage.numbers import NumberReader, is_number
from goal_env._storage.records import csv_text, from_cell
from goal_env._storage.tables import read_frame
from goal_env._storage.text import file_errors
from goal_env._support.errors import InputError, listing, unknown
from goal_env._support.matrices import action_order, loosely
from goal_env._support.types import Array, PathLike

if TYPE_CHECKING:
    import pandas

_FIGURES = ("table", "weight", "share", "relative_value")
_OF_A_CHANGE = ("from", "to", "probability", "only_once")
_ENUM_IN_A_FILE = re.compile(r"^<(\w+\.\w+): .*>$")


class FrameColumns(NamedTuple):
    """What a frame calls its columns. A name that is taken already gets a word in brackets."""

    fields: list[str]
    actions: list[str]
    table: str
    weight: str
    share: str
    value: str

    @classmethod
    def of(cls, fields: Sequence[str], actions: Sequence[str]) -> FrameColumns:
        actions = [f"{name} (action)" if name in fields else name for name in actions]
        others = (f"{x} (policy)" if x in (*fields, *actions) else x for x in _FIGURES)
        return cls(list(fields), actions, *others)


def as_frame(
    states: Mapping[str, Sequence[Any]],
    actions: Sequence[str],
    policy: Mixture,
    shares: Sequence[Array],
    values: Array | None,
) -> pandas.DataFrame:
    """Return a block of rows for each table [state, action], with these shares of its slots."""
    import pandas  # It is slow to import.

    names, blocks = FrameColumns.of(list(states), actions), []
    for number, (table, weight) in enumerate(zip(policy.tables, policy.weights, strict=True)):
        which = {names.table: number, names.weight: weight} if len(policy.tables) > 1 else {}
        figures = {
            names.share: weight * shares[number],
            names.value: np.nan if values is None else values,
        }
        probs = dict(zip(names.actions, table.T, strict=True))
        blocks.append(pandas.DataFrame({**which, **states, **figures, **probs}))
    return pandas.concat(blocks, ignore_index=True)


def changes_along(
    frame: pandas.DataFrame, names: FrameColumns, field: str, others: Sequence[str]
) -> pandas.DataFrame:
    """Return a row for each change of action as a field rises, while the `others` are held."""
    import pandas

    if field not in names.fields:
        raise unknown("field", field, names.fields)
    if not _has_order(frame[field]):
        raise InputError(f"the values of {field} have no order, so it has no thresholds")
    others, rows = [names.table] * (names.table in frame) + list(others), []
    frame = frame.sort_values([name for name in (*others, field) if _has_order(frame[name])])
    for held, own in frame.groupby(others, dropna=False, sort=False) if others else [((), frame)]:
        probs = own[names.actions].to_numpy()
        (_, first), *changes = _taken_in_turn(probs)
        before = names.actions[first]
        for row, action in changes:
            value, after, prob = own[field].iloc[row], names.actions[action], probs[row, action]
            rows.append([*held, value, before, after, prob, len(changes) == 1])
            before = after
        if not changes:
            rows.append([*held, np.nan, before, before, 1.0, True])
    figures = (f"{name} (policy)" if name in names.fields else name for name in _OF_A_CHANGE)
    return pandas.DataFrame(rows, columns=[*others, field, *figures])


def _has_order(column: pandas.Series) -> bool:
    """Return whether the values can be sorted, as those of an Enum cannot."""
    with suppress(TypeError):
        column.drop_duplicates().sort_values()
        return True
    return False


def _taken_in_turn(probs: Array) -> Iterator[tuple[int, int]]:
    """Yield each row at which another action begins, and that action.

    A state that draws between the action before it and the action after it makes one change.
    """
    present = -1
    for row, (own, following) in enumerate(itertools.zip_longest(probs, probs[1:])):
        later = 0 * own if following is None else following
        for action in sorted(np.flatnonzero(own), key=lambda a: (a != present, later[a])):
            if action != present:
                yield row, (present := int(action))


def frame_as_csv(frame: pandas.DataFrame) -> str:
    """Return a frame as CSV, in which users' text stays text."""
    cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    rows = ([x if x is None or isinstance(x, Real) else str(x) for x in row] for row in cells)
    return csv_text(itertools.chain([frame.columns], rows))


def read_policy_file(name: PathLike, actions: Sequence[str]) -> pandas.DataFrame:
    """Read such a file as a spreadsheet may have saved it. The cells are numbers or text."""
    spellings = [[x, f"'{x}", f"{x} (action)"] for x in actions]
    with file_errors(path := Path(name).expanduser()):
        text, delimiter = read_frame(path, [*spellings[0][::-1], *spellings[-1]])
        numbers = NumberReader(text.to_numpy().flat, delimiter)
        frame = text.map(lambda x: numbers.read(x) if is_number(x) else from_cell(x))
        frame = frame.astype(object).rename(columns=from_cell)
        found = {loosely(column): k for k, column in enumerate(frame.columns)}
        columns = [found.get(loosely(x[2]), found.get(loosely(x[0]))) for x in spellings]
        if None in columns:
            raise InputError(f"no row has a column for each of the actions {listing(actions)}")
        for line, row in zip(frame.index, frame.to_numpy()[:, columns].tolist(), strict=True):
            are_numbers = all(not x or (isinstance(x, float) and x > 0) for x in row)
            if not are_numbers or abs(sum(filter(None, row)) - 1) > 1e-5:
                raise InputError(
                    f"line {line}: the actions have {listing(row)}, and they must have "
                    "probabilities that add up to 1"
                )
    return frame.reset_index(drop=True)


def is_frame(given: object) -> bool:
    """Return whether this is a pandas frame. Other tables with labels are refused."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(given, pandas.DataFrame):
        return True
    if hasattr(given, "__array__") and (hasattr(given, "columns") or hasattr(given, "dims")):
        raise InputError(
            f"the labels of a {type(given).__name__} cannot be read: convert it to a pandas frame"
        )
    return False


def index_labels(frame: pandas.DataFrame) -> list[Any]:
    """Return the labels of a frame's rows. Named levels are the fields of named tuples."""
    names = frame.index.names
    if len(names) > 1 and None not in names:
        row = namedtuple("Row", names, rename=True)  # type: ignore[misc]
        return [row._make(labels) for labels in frame.index]
    return list(frame.index)


def with_own_columns(frame: pandas.DataFrame, names: FrameColumns) -> pandas.DataFrame:
    """Return a user's frame with the column names of `as_frame`, and fields out of its index."""
    wanted = [*names.fields, *names.actions, names.table, names.weight]
    spelling = {loosely(name): name for name in wanted}

    def own(label: Any) -> Any:
        return label if label in wanted else spelling.get(loosely(str(label)), label)

    frame = frame.rename(columns=own).rename_axis(index=list(map(own, frame.index.names)))
    levels = [name for name in frame.index.names if name in wanted and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    if not (missing := [name for name in names.actions if name not in frame]):
        return frame
    others = [label for label in frame.columns if label not in wanted]
    order = action_order(list(map(str, others)), ())
    if order is None or not len(others) == len(missing) == len(names.actions):
        raise InputError(
            f"the policy lacks a column for the actions {listing(missing)}: it has "
            f"{listing(frame.columns)}"
        )
    return frame.rename(columns={others[k]: x for k, x in zip(order, names.actions, strict=True)})


def blocks_of(frame: pandas.DataFrame, names: FrameColumns) -> Iterator[tuple[float, Any, Array]]:
    """Yield each table's weight, its rows of the frame, and their probabilities of each action."""
    if frame.empty:
        raise InputError("the policy has no rows")
    if repeated := set(frame.columns[frame.columns.duplicated()]) & {*names.fields, *names.actions}:
        raise InputError(f"the policy has several columns named {listing(repeated)}")
    is_mixed = names.table in frame and names.weight in frame
    for _, rows in frame.groupby(names.table, dropna=False) if is_mixed else [(0, frame)]:
        [weight, *others] = rows[names.weight].unique() if is_mixed else [1.0]
        if others:
            raise InputError("all the rows of one table of a mixture must have the same weight")
        cells = rows[names.actions].to_numpy(object, copy=True)
        cells[(cells == "") | (cells != cells)] = 0  # An empty cell is 0.
        yield weight, rows, rows_of_probabilities("a policy's entries", cells)


def rows_for(
    states: Mapping[str, Sequence[Any]], rows: pandas.DataFrame, actions: Sequence[str] = ()
) -> Array:
    """Return the row that each state has. The frame may leave out fields that it does not go by."""
    fields = [name for name in states if name in rows]
    for digits in 17, 15, 12:  # A spreadsheet, or another machine, may change the last digits.
        given = _keys([rows[name].tolist() for name in fields], digits)
        wanted = _keys([states[name] for name in fields], digits)
        if set(wanted) <= set(given):
            break
    else:
        present = set(given)
        missing = next(key for key in wanted if key not in present)
        raise InputError(f"the policy has no row for {_described(fields, missing)}")
    # States that differ only in the digits that were lost share a row, if they act alike.
    may_repeat = digits < 17 and len(set(wanted)) < len(wanted)
    answers = rows[[name for name in rows if name in actions]].to_numpy().tolist()
    known: dict[Hashable, int] = {}
    for row, key in enumerate(given):
        first = known.setdefault(key, row)
        if first != row and not (may_repeat and answers[first] == answers[row]):
            raise InputError(f"the policy has several rows for {_described(fields, key)}")
    return np.array([known[key] for key in wanted])


def _keys(columns: Sequence[Sequence[Any]], digits: int) -> list[tuple[str, ...]]:
    """Return each row's fields as text that is the same after a trip through a spreadsheet."""

    def text(value: object) -> str:
        if isinstance(value, str):
            value = _ENUM_IN_A_FILE.sub(r"\1", from_cell(value.strip()))
            value = {"true": 1, "false": 0, "none": "", "nan": ""}.get(value.lower(), value)
            with suppress(ValueError):
                value = float(value)  # type: ignore[arg-type]
        if value is None or value != value:
            return ""
        if isinstance(value, Real | np.bool_):
            number: Any = value
            return (
                str(int(number))
                if isinstance(number, int) and digits == 17
                else f"{float(number) + 0.0:.{digits}g}"
            )
        return str(value)

    return list(zip(*(map(text, column) for column in columns), strict=True))


def _described(fields: Sequence[str], key: Sequence[str]) -> str:
    return ", ".join(f"{name}={value:.60}" for name, value in zip(fields, key, strict=True))
