"""The picture of an episode's recent slots, which the environment renders."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from goal_env._drawing import COLOURS, FONT, finish, legend, state_ticks
from goal_env._envs.render import Slot
from goal_env._model.network import Network
from goal_env._model.scenario import Scenario, parts_of, state_space
from goal_env._types import Array

_WIDTH, _HEIGHT, _DOTS = 6.4, 4.0, 100  # video codecs want even numbers of pixels


class Picture(ABC):
    """One figure, drawn anew for each frame. With `window` it is shown on the screen."""

    def __init__(self, height: float, window: bool) -> None:
        self._window, size = window, (_WIDTH, height)
        self._figure = _on_screen(size) if window else Figure(size, _DOTS)
        if not window:
            FigureCanvasAgg(self._figure)

    @abstractmethod
    def update(self, slots: Sequence[Slot]) -> None:
        """Draw these slots in place of the last ones."""

    def rgb(self) -> Array:
        self._figure.canvas.draw()
        return np.array(self._figure.canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]

    def show(self, seconds: float) -> None:
        self._figure.canvas.draw_idle()
        if self._figure.canvas.required_interactive_framework:
            self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)


class LinkPicture(Picture):
    """A link's source and estimate, with its packets; and below, its parts, cost and queue."""

    def __init__(self, scenario: Scenario, n_slots: int, *, window: bool) -> None:
        super().__init__(_HEIGHT + 0.5 * len(parts_of(scenario)), window)
        self._n_slots, self._sample_cost, figure = n_slots, scenario.sample_cost, self._figure
        margins = {"left": 0.16, "right": 0.98, "bottom": 0.1, "top": 0.92, "hspace": 0.15}
        self._parts = state_space(scenario).names[2:]
        heights = (3, *[1] * len(self._parts), 1, 1)
        self._axes = figure.subplots(
            len(heights), sharex=True, height_ratios=heights, gridspec_kw=margins
        )
        states, *parts, cost, queue = self._axes
        self._lines: dict[str, Any] = {
            "source": states.step([], [], where="mid", color="0.7", linewidth=4)[0],
            "estimate": states.step([], [], where="mid", color=COLOURS[0])[0],
            "delivered": states.plot([], [], "o", color=COLOURS[2])[0],
            "lost": states.plot([], [], "x", color=COLOURS[1], markeredgewidth=2)[0],
            "cost": cost.step([], [], where="mid", color="black")[0],
            "queue": queue.plot([], [], color="black")[0],
        }
        for name, ax in zip(self._parts, parts, strict=True):
            self._lines[name] = ax.step([], [], where="mid", color="black")[0]
            top = max(state_space(scenario).sizes[name] - 1, 1)
            ax.set_ylim(-0.1 * top, 1.1 * top)
            ax.yaxis.set_major_locator(MaxNLocator(2, integer=True))
            finish(ax, "", name)
        #: With an age, its scale and the cost's follow the slots shown: the cap's would hide them.
        self._rescaled = ("age", "cost") if scenario.age else ()
        for name, line in self._lines.items():
            line.set_label(name)
        legend(figure, list(self._lines.values())[:4], loc="upper center", ncols=4)
        state_ticks(states.yaxis, scenario.labels)
        states.set_ylim(-0.5, scenario.n_states - 0.5)
        pad = 0.1 * (float(np.ptp(scenario.cost)) or 1.0)
        cost.set_ylim(scenario.cost.min() - pad, scenario.cost.max() + pad)
        finish(states, "", "state")
        finish(cost, "", "cost")
        finish(queue, "slot", "queue")

    def update(self, slots: Sequence[Slot]) -> None:
        times = [slot.time for slot in slots]
        records = [slot._asdict() | slot.state._asdict() for slot in slots]
        for name in ("source", "estimate", *self._parts, "cost", "queue"):
            values = np.array([record[name] for record in records], dtype=float)
            self._lines[name].set_data(times, values)
            if name in self._rescaled:
                low, high = _range_of(values)
                self._lines[name].axes.set_ylim(low - 0.1 * high, 1.1 * high)
        for fate in ("delivered", "lost"):
            sent = [slot for slot in slots if slot.packet == fate]
            self._lines[fate].set_data([s.time for s in sent], [s.state.source for s in sent])
        samples = max(slot.queue for slot in slots) / self._sample_cost
        top = self._sample_cost * 2 ** math.ceil(math.log2(max(samples, 2)))  # so it seldom jumps
        self._axes[-1].set(xlim=(times[0] - 1, times[0] + self._n_slots), ylim=(0, 1.05 * top))


class NetworkPicture(Picture):
    """Each link's cost in each slot, with a dot where it sent; and below, the sum and the queue."""

    def __init__(self, network: Network, n_slots: int, most_links: int, *, window: bool) -> None:
        super().__init__(_HEIGHT, window)
        self._n_slots, self._shown = n_slots, min(network.n_links, most_links)
        names = ["cost", "queue"][: 1 + (network.budget is not None)]
        margins = {"left": 0.12, "right": 0.86, "bottom": 0.1, "top": 0.92, "hspace": 0.15}
        grid, *below = self._figure.subplots(
            1 + len(names), sharex=True, height_ratios=(3, *[1] * len(names)), gridspec_kw=margins
        )
        self._image = grid.imshow([[0]], "Oranges", aspect="auto", interpolation="nearest")
        bar = self._figure.colorbar(self._image, cax=grid.inset_axes((1.02, 0, 0.02, 1)))
        bar.set_label("cost", fontsize=FONT)
        bar.ax.tick_params(labelsize=FONT - 1)
        [self._sent] = grid.plot([], [], "o", color=COLOURS[0], markersize=3, label="sent")
        legend(self._figure, [self._sent], loc="upper center")
        grid.yaxis.set_major_locator(MaxNLocator(integer=True))
        finish(grid, "", "link" + f" (of {network.n_links:,})" * (self._shown < network.n_links))
        self._lines: dict[str, Any] = {}
        for name, ax in zip(names, below, strict=True):
            [self._lines[name]] = ax.step([], [], where="mid", color="black")
            finish(ax, "slot" * (ax is below[-1]), name)

    def update(self, slots: Sequence[Slot]) -> None:
        first, done = slots[0].time, [slot for slot in slots if slot.cost is not None]
        costs = np.full((self._shown, self._n_slots), np.nan)
        sent = np.zeros(costs.shape, bool)
        for k, slot in enumerate(done):
            costs[:, k], sent[:, k] = slot.cost[: self._shown], slot.packet[: self._shown]
        self._image.set_data(costs)
        self._image.set_extent((first - 0.5, first + self._n_slots - 0.5, self._shown - 0.5, -0.5))
        self._image.set_clim(*_range_of(costs))
        links, times = np.nonzero(sent)
        self._sent.set_data(first + times, links)
        series = {"cost": [slot.cost.sum() for slot in done], "queue": [s.queue for s in slots]}
        for name, line in self._lines.items():
            line.set_data(first + np.arange(len(series[name])), series[name])
            low, high = _range_of(np.array(series[name]))
            line.axes.set_ylim(low - 0.05 * high, 1.05 * high)


def _range_of(values: Array) -> tuple[float, float]:
    """From 0 to a power of two, so that it seldom jumps; and as far below, if need be."""
    known = np.nan_to_num(values)
    top = 2.0 ** math.ceil(math.log2(np.abs(known).max(initial=0) or 1))
    return -top * bool((known < 0).any()), top


def _on_screen(size: tuple[float, float]) -> Figure:
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, dpi=_DOTS)
    if figure.canvas.required_interactive_framework:
        figure.show()
    else:
        logging.getLogger(__name__).warning("there is no window to render in: use 'rgb_array'")
    return figure
