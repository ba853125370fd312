"""What a link's policy does in each state, as a grid of colours. It loads Matplotlib.

The grid is over (X, X̂), or for a source of one state, over the link's parts. If the receiver
guesses, its sample takes the place of X̂. A puller's grid is over its sample and that sample's age.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from goal_env._core.policy import Policy
from goal_env._evaluation.evaluate import measure
from goal_env._link.scenario import Scenario, is_plain, pulls, state_space
from goal_env._link.slot import SEND, can_send
from goal_env._link.state import LABELLED
from goal_env._support.drawing import FONT, label_axes, label_states, new_axes
from goal_env._support.types import Array

_RARE = 0.05  # A state is rare if it has under this part of an even share of the slots.
_UNSHOWN = 1e-3  # A puller's oldest ages are left out, up to this share of the slots.
_MOST_WRITTEN = 8  # With more rows or columns, the cells are too small for their numbers.


def draw_policy(policy: Policy, ax: Axes | None) -> Axes:
    """Draw what `plot_policy` does."""
    scenario = policy.problem.definition
    grid = _Grid(scenario)
    slots, sends = (grid.cells(part).sum(axis=-1) for part in _slots_and_sends(policy))
    table = policy.table() if is_plain(scenario) else None
    probs = sends / np.where(slots > 0, slots, np.nan) if table is None else table[..., SEND]
    if pulls(scenario):  # Most ages up to the cap are hardly ever reached.
        older = np.cumsum(slots.sum(axis=0)[::-1])[::-1]
        shown = np.count_nonzero(older > _UNSHOWN)
        slots, probs = slots[:, :shown], probs[:, :shown]
    rare = slots < _RARE / slots.size
    return grid.draw(ax, probs, 1.0, _probability_text, "send probability (pale: rare state)", rare)


def draw_thresholds(policy: Policy, ax: Axes | None) -> Axes:
    """Draw what `plot_thresholds` does."""
    scenario, (thresholds, top) = policy.problem.definition, policy.queue_thresholds()
    grid = _Grid(scenario)
    highest = grid.cells(thresholds).max(axis=-1)
    return grid.draw(ax, highest, top, _threshold_text, "sends while Z is below")


def draw_ages(policy: Policy, ax: Axes | None) -> Axes:
    """Draw what `plot_ages` does."""
    scenario = policy.problem.definition
    age, space = str(age_drawn(scenario)), state_space(scenario)
    grid = _Grid(scenario, without=age)
    slots, sends = _slots_and_sends(policy)
    slots, sends = (
        grid.cells(part).reshape(*grid.shape, space.sizes[age], -1).sum(axis=-1)
        for part in (slots * can_send(scenario, space.grid()), sends)
    )
    mostly = (slots > 0) & (sends >= slots / 2)
    ages = np.where(mostly.any(axis=-1), mostly.argmax(axis=-1), np.inf)
    ages[~slots.any(axis=-1)] = np.nan
    top = max(1.25 * ages[np.isfinite(ages)].max(initial=0), 1)
    return grid.draw(ax, ages, top, _age_text, "starts to send at age")


def age_drawn(scenario: Scenario) -> str | None:
    """Return the field that `plot_ages` draws, if the scenario has one."""
    ages = [name for name in state_space(scenario).names if name in ("age", "sample_age")]
    return ages[0] if ages and not pulls(scenario) else None


def _probability_text(probability: float) -> str:
    return "" if np.isnan(probability) else f"{round(probability, 2):g}"


def _threshold_text(backlog: float) -> str:
    if backlog == 0:
        return "never"
    if backlog == np.inf:
        return "always"
    rounded = float(f"{backlog:.3g}")
    return f"{rounded:g}"


def _age_text(age: float) -> str:
    if np.isnan(age):
        return ""
    return "never" if age == np.inf else f"{age:g}"


def _slots_and_sends(policy: Policy) -> tuple[Array, Array]:
    """Return tables of the share of slots in each state, and of those in which a packet leaves."""
    occupancy = measure(policy).occupancy
    assert occupancy is not None
    link = policy.problem.definition
    return occupancy.sum(axis=-1), occupancy[..., SEND] * can_send(link, state_space(link).grid())


class _Grid:
    """A grid has two fields of the state as its rows and columns. `without` is never one."""

    def __init__(self, scenario: Scenario, without: str | None = None) -> None:
        self._scenario = scenario
        space = state_space(scenario)
        self._names = list(space.names[:2])
        if scenario.n_states == 1 and not pulls(scenario):
            self._names = [name for name in space.names if name != without][-2:]
            if "age" in self._names:
                self._names.sort(key=lambda name: name == "age")  # The longest axis runs across.
        self.shape = tuple(space.sizes[name] for name in self._names)

    def cells(self, table: Array) -> Array:
        """Rearrange a table so that it is indexed [row, column, all its other axes]."""
        axes = [state_space(self._scenario).names.index(name) for name in self._names]
        return np.moveaxis(table, axes, (0, 1)).reshape(*self.shape, -1)

    def draw(
        self,
        ax: Axes | None,
        values: Array,
        top: float,
        text_of: Callable[[float], str],
        meaning: str,
        faded: Array | None = None,
    ) -> Axes:
        """Colour the cells on a scale from 0 to `top`, labelled `meaning`, and write in them."""
        ax = new_axes()[0] if ax is None else ax
        faded = np.zeros(values.shape, bool) if faded is None else faded
        scale = ScalarMappable(Normalize(0, top), colormaps["cividis"])
        shown = np.minimum(values, top)
        alpha = np.where(faded, 0.25, 1.0)
        shape = values.shape
        aspect: Literal["equal", "auto"] = "equal" if shape[0] == shape[1] else "auto"
        ax.imshow(
            shown, scale.cmap, vmin=0, vmax=top, alpha=alpha, aspect=aspect, interpolation="nearest"
        )
        if max(shape) <= _MOST_WRITTEN:
            size = FONT - (1 if max(shape) <= 5 else 3)
            for i, j in np.ndindex(values.shape):
                text = text_of(values.item(i, j))
                colour = "white" if shown[i, j] < top / 2 else "black"
                if faded[i, j]:
                    colour = "0.35"
                ax.text(j, i, text, ha="center", va="center", fontsize=size, color=colour)
        bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        bar.set_label(meaning, fontsize=FONT)
        bar.ax.tick_params(labelsize=FONT - 1)
        for axis, name, size in zip((ax.yaxis, ax.xaxis), self._names, shape, strict=True):
            named = name in LABELLED
            label_states(axis, self._scenario.labels if named else [str(k) for k in range(size)])
        return label_axes(ax, *(name.replace("_", " ") for name in self._names[::-1]))
