"""A policy as a map of its actions over two fields."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from goal_env._core.frames import FrameColumns, as_frame
from goal_env._core.load import load_tabular
from goal_env._core.policy import Policy
from goal_env._core.tables import Mixture
from goal_env._evaluation.black_boxes import Memoryless
from goal_env._evaluation.evaluate import measure
from goal_env._evaluation.rules import Tables
from goal_env._hidden.listed import belief_columns
from goal_env._support.drawing import Style, add_legend_above, label_axes, label_states, panels_in
from goal_env._support.errors import InputError, shown, unknown
from goal_env._support.types import Array
from goal_env.plots._regret import draw_actions
from goal_env.plots._styles import action_colour

_MOST_PANELS, _MOST_LABELS = 9, 40
_RUNS_SLOTS, _MOST_POINTS = 400, 4000  # Beliefs without an end are sampled from runs.
# An axis may end where the action changes no more, and this share of slots is left.
_UNSHOWN = 1e-3
_DRAWS: Style = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 3,
    "color": "white",
    "markeredgecolor": "black",
    "markeredgewidth": 0.6,
}


def draw_map(
    policy: Policy, ax: Axes | None, x: str | None, y: str | None, where: Mapping[str, object]
) -> Axes:
    """Draw what `plot_policy` does for a model, and return the first panel."""
    hidden = policy.asked.definition if policy.asked and policy.asked.hidden else None
    probs = belief_columns(hidden) if hidden else []
    rows, names = _rows(policy, probs)
    probs = [name for name in probs if name in rows]
    x, y = (_field(name, names, probs) for name in (x, y))
    for name, value in where.items():
        if name not in (*names.fields, names.table) or name not in rows:
            raise unknown("field", name, names.fields)
        if (kept := rows[rows[name] == value]).empty:
            raise InputError(f"no state that is drawn has {name}={shown(value)}")
        rows = kept
    free = [
        name
        for name in names.fields
        if name not in (*where, *probs[:-1]) and rows[name].nunique() > 1
    ]
    ranked = sorted(
        set(free) - {x, y},
        key=lambda name: (-_weight(rows, names, name, probs), free.index(name)),
    )
    is_chosen = bool(x or y or where)
    if not x and set(names.fields) == {y}:  # The only field goes across.
        x, y = y, None
    x = x or (ranked.pop(0) if ranked else next(k for k in names.fields if k != y))
    y = y or (ranked.pop(0) if ranked else None)
    if not is_chosen and rows[x].dtype.kind not in "iufb" and rows[x].nunique() > _MOST_LABELS:
        return draw_actions(policy, ax)
    by = [names.table] * (names.table in rows and names.table not in where)
    pooled: list[str] = []
    for name in (name for name in ranked if name not in probs):
        is_few = len(rows.drop_duplicates([*by, name])) <= _MOST_PANELS
        (by if is_few else pooled).append(name)
    pooled += ["the belief"] * bool(probs and not {x, y} & set(probs))
    groups = list(rows.groupby(by)) if by else [((), rows)]
    axes = panels_in(ax, len(groups), 2 if len(groups) == 4 else 3, 2.3 if y else 0.9)
    draw = _scatter if {x, y} & set(probs) else _cells
    marks = [draw(one, own, rows, names, x, y) for one, (_, own) in zip(axes, groups, strict=True)]
    for one, (setting, _) in zip(axes, groups, strict=True):
        title = ", ".join(f"{k} {v}" for k, v in (*where.items(), *zip(by, setting, strict=True)))
        title += f"{'; ' * bool(title)}mean over {', '.join(pooled)}" if pooled else ""
        label_axes(one, x, y or "", title or None)
    count = len(names.actions)
    legend: list[Artist] = [
        Patch(facecolor=action_colour(action, count), edgecolor="0.3", linewidth=0.4, label=name)
        for action, name in enumerate(policy.problem.action_names)  # type: ignore[attr-defined]
        if count <= 5 or rows[names.actions[action]].any()
    ]
    add_legend_above(axes, legend + [Line2D([], [], label="mixed", **_DRAWS)] * any(marks))
    return axes[0]


def _rows(policy: Policy, probs: list[str]) -> tuple[pandas.DataFrame, FrameColumns]:
    """Return a policy's frame. One that is no table has its shares of actions where it goes."""
    problem = load_tabular(policy.problem)
    states = {k: x for k, x in problem.tables.state_columns().items() if k not in problem.hidden}
    if problem.hidden and not policy.has_table:
        indices, beliefs, actions = _sample(policy)
        states = {name: [values[k] for k in indices] for name, values in states.items()}
        states |= dict(zip(probs, beliefs.T, strict=True))
        tables, shares = (
            [np.eye(problem.n_actions)[actions]],
            [np.full(len(indices), 1 / len(indices))],
        )
    elif isinstance(policy, Tables):
        tables = list(map(problem.tables.by_state, policy.tables))
        shares = [problem.tables.by_state(problem.occupancy(x)).sum(axis=1) for x in policy.tables]
    else:
        occupancy = problem.tables.by_state(measure(policy).occupancy)  # type: ignore[arg-type]
        shares = [occupancy.sum(axis=1)]
        tables = [occupancy / np.where(shares[0] > 0, shares[0], np.inf)[:, None]]
        if isinstance(policy, Memoryless) and not policy.reads_queue:
            tables = [problem.tables.by_state(policy.table_when_empty())]
    mixture = Mixture(tuple(tables), (1 / len(tables),) * len(tables))
    rows = as_frame(
        states or {"state": [0] * len(tables[0])}, problem.action_names, mixture, shares, None
    )
    names = FrameColumns.of(list(states) or ["state"], problem.action_names)
    for name in names.fields:
        if rows[name].dtype.kind not in "iufb":
            rows[name] = list(map(str, rows[name]))
    return rows[rows[names.actions].any(axis=1)], names


def _sample(policy: Policy) -> list[Array]:
    """Return the indices, the beliefs and the actions of some slots of a policy's runs."""
    random, met = np.random.default_rng(0), []
    runs = policy.rollouts(random.spawn(policy.runs)) if policy.batched else policy.rollout(random)
    actor = policy.actor(0)
    for _ in range(_RUNS_SLOTS * (1 if policy.batched else policy.runs)):
        met.append(
            (runs.state.state_index, runs.state.belief, action := actor(runs.state, runs.backlog))
        )
        runs.step(action)
    join = np.concatenate if policy.batched else np.array
    columns = [join(column) for column in zip(*met[len(met) // 4 :], strict=True)]
    chosen = random.permutation(len(columns[0]))[:_MOST_POINTS]
    return [column[chosen] for column in columns]


def _field(name: str | None, names: FrameColumns, probs: list[str]) -> str | None:
    """Check the name of an axis. "belief" is the probability of the last hidden value."""
    if name is None or name in names.fields:
        return name
    if probs and (name == "belief" or f"P({name})" in probs):
        return probs[-1] if name == "belief" else f"P({name})"
    raise unknown("field", name, names.fields)


def _weight(rows: pandas.DataFrame, names: FrameColumns, field: str, probs: list[str]) -> float:
    """Return how well a field suits an axis: by its number of values, if the action goes by it."""
    others = [name for name in (*names.fields, names.table) if name != field and name in rows]
    if field in probs or not others:
        return np.inf if field in probs else 1.0
    actions = rows.assign(**{names.share: rows[names.actions].to_numpy().argmax(axis=1)})
    matters = actions.groupby(others)[names.share].nunique().max() > 1
    return rows[field].nunique() + len(rows) * bool(matters)


def _ticks(axis: Any, values: Array) -> Array:
    """Mark an axis, and return where each of these sorted values stands along it."""
    if values.dtype.kind in "iu" and np.ptp(values) < 4 * len(values):
        axis.set_major_locator(
            MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
        )
        return values
    label_states(axis, [f"{x:.4g}" if isinstance(x, float) else str(x) for x in values.tolist()])
    return np.arange(len(values))


def _shown(rows: pandas.DataFrame, names: FrameColumns, field: str | None) -> Array:
    """Return a field's sorted values, without a long end where nothing happens."""
    if field is None:
        return np.zeros(1, int)
    by_value = rows.groupby(field)
    values = np.array(list(by_value.groups))
    if len(values) <= _MOST_LABELS:
        return values
    is_new = np.abs(np.diff(by_value[names.actions].max().to_numpy(), axis=0)).max(axis=1) > 0
    later = by_value[names.share].sum().to_numpy()[::-1].cumsum()[::-1]
    needed = max(
        *(np.flatnonzero(is_new[:-1]) + 1), np.count_nonzero(later > _UNSHOWN * later[0]), 0
    )
    return values[: max(needed * 5 // 4 + 2, _MOST_LABELS // 2)]


def _cells(
    ax: Axes,
    own: pandas.DataFrame,
    rows: pandas.DataFrame,
    names: FrameColumns,
    x: str,
    y: str | None,
) -> bool:
    """Colour each cell by its likeliest action, and return whether any has others too."""
    across, down = _shown(rows, names, x), _shown(rows, names, y)
    own = own[own[x].isin(across) & (own[y].isin(down) if y else True)]
    columns, lines = _ticks(ax.xaxis, across), _ticks(ax.yaxis, down)
    left, low = columns[0], lines[0]
    at_x = columns[across.searchsorted(own[x].to_numpy())] - left
    at_y = lines[down.searchsorted(own[y].to_numpy())] - low if y else 0 * at_x
    taken = np.zeros((lines[-1] - low + 1, columns[-1] - left + 1, len(names.actions)))
    np.add.at(
        taken,
        (at_y, at_x),
        own[names.actions].to_numpy() * (own[[names.share]].to_numpy() + 1e-200),
    )
    colours = np.array([action_colour(a, taken.shape[-1]) for a in range(taken.shape[-1])])
    pixels = np.where(taken.any(axis=-1, keepdims=True), colours[taken.argmax(axis=-1)], 1.0)
    extent = left - 0.5, columns[-1] + 0.5, low - 0.5, lines[-1] + 0.5
    ax.imshow(pixels, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    mixed_y, mixed_x = np.nonzero(taken.max(axis=-1) < (1 - _UNSHOWN) * taken.sum(axis=-1))
    ax.plot(mixed_x + left, mixed_y + low, **_DRAWS)
    if y is None:
        ax.set_yticks([])
    return bool(len(mixed_x))


def _scatter(
    ax: Axes,
    own: pandas.DataFrame,
    rows: pandas.DataFrame,
    names: FrameColumns,
    x: str,
    y: str | None,
) -> bool:
    """Do the same with a point for each belief."""
    indices = []
    for axis, field in (ax.xaxis, x), (ax.yaxis, y):
        if field is not None and field.startswith("P("):
            indices.append(own[field].to_numpy())
            continue
        values = np.array(sorted(set(rows[field]))) if field else np.zeros(1, int)
        at = _ticks(axis, values)
        indices.append(
            at[values.searchsorted(own[field].to_numpy())] if field else np.zeros(len(own))
        )
    probs = own[names.actions].to_numpy()
    colours = [action_colour(action, probs.shape[1]) for action in probs.argmax(axis=1)]
    for look in {"s": 20, "color": "0.4"}, {"s": 13, "c": colours}:  # The outlines lie beneath.
        ax.scatter(*indices, marker="s", linewidths=0, **look)  # type: ignore[arg-type]
    is_mixed = probs.max(axis=1) < 1 - _UNSHOWN
    ax.plot(indices[0][is_mixed], indices[1][is_mixed], **_DRAWS)
    if y is None:
        ax.set_yticks([])
    return bool(is_mixed.any())
