"""What a policy does in each state, as a grid of colours.

The grid is over (X, X̂), or for a source of one state, over the link's parts.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from goal_env._api import solve
from goal_env._drawing import FONT, finish, new_axes, state_ticks
from goal_env._errors import InputError
from goal_env._evaluation.evaluate import measure
from goal_env._evaluation.inference import PolicyLike, infer_policy
from goal_env._evaluation.policy import Policy
from goal_env._model.scenario import Scenario, parts_of, state_space
from goal_env._model.slot import SEND, can_send
from goal_env._problems.link import LinkProblem
from goal_env._storage.scenarios import ScenarioLike, load_scenario
from goal_env._types import Array

_RARE = 0.05  # of an even share of the slots
_MOST_WRITTEN = 8  # states; past this the cells are too small for their numbers


def plot_policy(
    policy: PolicyLike, scenario: ScenarioLike, ax: Axes | None = None, **options: Any
) -> Axes:
    """The probability of sending in each (X, X̂), with rarely visited states faded.

    For a policy with memory or a queue, or on a link with parts, this is the long-run share of
    its visits in which it sends, and states that it never returns to are blank. A state is rare
    if it has under a twentieth of an even share of the slots.

    `policy` is anything that `evaluate` takes, and `options` are its `deterministic`,
    `observation`, `queue_limit` and `queue_levels`.
    """
    link = LinkProblem(scenario := load_scenario(scenario))
    declared, grid = infer_policy(policy, link, **options), _Grid(scenario)
    slots, sends = (grid.cells(part).sum(axis=-1) for part in _slots_and_sends(declared, link))
    table = None if parts_of(scenario) else declared.table()
    chances = sends / np.where(slots > 0, slots, np.nan) if table is None else table[..., SEND]
    texts = np.vectorize(lambda p: "" if np.isnan(p) else f"{round(p, 2):g}", otypes=[object])
    rare = slots < _RARE / slots.size
    return grid.draw(ax, chances, 1.0, texts, "send probability (pale: rare state)", rare)


def plot_comparison(
    policy: PolicyLike, scenario: ScenarioLike, axes: Sequence[Axes] | None = None, **options: Any
) -> tuple[Axes, Axes]:
    """`plot_policy` for a policy and for the optimum, side by side."""
    left, right = new_axes(2) if axes is None else axes
    plot_policy(policy, scenario, left, **options).set_title("agent", fontsize=FONT)
    plot_policy(solve(scenario).policy, scenario, right).set_title("optimum", fontsize=FONT)
    return left, right


def plot_thresholds(
    policy: PolicyLike, scenario: ScenarioLike, ax: Axes | None = None, **options: Any
) -> Axes:
    """In each (X, X̂), the least backlog Z at which the policy is more likely silent than not.

    For a drift-plus-penalty agent, a model, or a function. On a link with parts it is the
    greatest over their values. `options` are as in `plot_policy`.
    """
    scenario = load_scenario(scenario)
    thresholds, top = infer_policy(policy, LinkProblem(scenario), **options).queue_thresholds()
    grid, words = _Grid(scenario), {0: "never", np.inf: "always"}
    texts = np.vectorize(lambda z: words.get(z, f"{float(f'{z:.3g}'):g}"), otypes=[object])
    return grid.draw(ax, grid.cells(thresholds).max(axis=-1), top, texts, "sends while Z is below")


def plot_ages(
    policy: PolicyLike, scenario: ScenarioLike, ax: Axes | None = None, **options: Any
) -> Axes:
    """In each (X, X̂), the age at which the policy starts to send.

    That is the least age at which it sends in at least half of its visits with energy to send.
    States that it never returns to are blank. `options` are as in `plot_policy`.
    """
    scenario = load_scenario(scenario)
    if scenario.age is None:
        raise InputError("plot_ages needs a scenario with an age")
    link, grid = LinkProblem(scenario), _Grid(scenario, "age")
    slots, sends = _slots_and_sends(infer_policy(policy, link, **options), link)
    slots, sends = (
        grid.cells(part).reshape(*grid.shape, scenario.age.cap + 1, -1).sum(axis=-1)
        for part in (slots * can_send(scenario, link.space.grid()), sends)
    )
    mostly = (slots > 0) & (sends >= slots / 2)
    ages = np.where(mostly.any(axis=-1), mostly.argmax(axis=-1), np.inf)
    ages[~slots.any(axis=-1)] = np.nan
    top = max(1.25 * ages[np.isfinite(ages)].max(initial=0), 1)
    words = {"inf": "never", "nan": ""}
    texts = np.vectorize(lambda age: words.get(f"{age:g}", f"{age:g}"), otypes=[object])
    return grid.draw(ax, ages, top, texts, "starts to send at age")


def _slots_and_sends(policy: Policy, link: LinkProblem) -> tuple[Array, Array]:
    """Return tables of the share of slots in each state, and of those in which a packet leaves."""
    occupancy = measure(policy).occupancy
    assert occupancy is not None
    return occupancy.sum(axis=-1), link.sends(occupancy)


class _Grid:
    """The two parts of the state that a picture has as its rows and columns."""

    def __init__(self, scenario: Scenario, without: str | None = None) -> None:
        self._scenario, space = scenario, state_space(scenario)
        self._names = ["source", "estimate"]
        if scenario.n_states == 1:
            self._names = [name for name in space.names if name != without][-2:]
            if "age" in self._names:
                self._names.sort(key="age".__eq__)  # the longest runs across
        self.shape = tuple(space.sizes[name] for name in self._names)

    def cells(self, table: Array) -> Array:
        """A table indexed [row, column, all its other axes]."""
        axes = [state_space(self._scenario).names.index(name) for name in self._names]
        return np.moveaxis(table, axes, (0, 1)).reshape(*self.shape, -1)

    def draw(
        self,
        ax: Axes | None,
        values: Array,
        top: float,
        texts: Any,
        meaning: str,
        faded: Array | None = None,
    ) -> Axes:
        ax = new_axes() if ax is None else ax
        faded = np.zeros(values.shape, bool) if faded is None else faded
        scale = ScalarMappable(Normalize(0, top), colormaps["cividis"])
        shown, alpha = np.minimum(values, top), np.where(faded, 0.25, 1.0)
        aspect: Any = "equal" if self.shape[0] == self.shape[1] else "auto"
        ax.imshow(
            shown, scale.cmap, vmin=0, vmax=top, alpha=alpha, aspect=aspect, interpolation="nearest"
        )
        if max(self.shape) <= _MOST_WRITTEN:
            size = FONT - (1 if max(self.shape) <= 5 else 3)
            for (i, j), text in np.ndenumerate(texts(values)):
                colour = "0.35" if faded[i, j] else "white" if shown[i, j] < top / 2 else "black"
                ax.text(j, i, text, ha="center", va="center", fontsize=size, color=colour)
        bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        bar.set_label(meaning, fontsize=FONT)
        bar.ax.tick_params(labelsize=FONT - 1)
        for axis, name, size in zip((ax.yaxis, ax.xaxis), self._names, self.shape, strict=True):
            named = name in ("source", "estimate")
            state_ticks(axis, self._scenario.labels if named else [str(k) for k in range(size)])
        return finish(ax, self._names[1], self._names[0])
