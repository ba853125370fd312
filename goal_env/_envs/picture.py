"""The picture of an episode's recent slots, which the environment renders."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from goal_env._drawing import COLOURS, FONT, add_legend, label_axes, label_states
from goal_env._envs.render import SlotRecord
from goal_env._model.model import Model, fields_of
from goal_env._model.network import Network
from goal_env._model.scenario import Scenario, field_sizes
from goal_env._model.state import LABELLED
from goal_env._types import Array

# Video codecs want even numbers of pixels, which these give.
_WIDTH, _HEIGHT = 6.4, 4.0
_DOTS_PER_INCH = 100


class Picture(ABC):
    """A picture is one figure, drawn anew for each frame. With `window` it is on the screen."""

    def __init__(self, height: float, window: bool) -> None:
        self._window = window
        size = (_WIDTH, height)
        self._figure = _on_screen(size) if window else Figure(size, _DOTS_PER_INCH)
        if not window:
            FigureCanvasAgg(self._figure)

    @abstractmethod
    def update(self, slots: Sequence[SlotRecord]) -> None:
        """Draw these slots in place of the last ones."""

    def rgb(self) -> Array:
        """Return the pixels, indexed [row, column, colour]."""
        self._figure.canvas.draw()
        return np.array(self._figure.canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]

    def show(self, seconds: float) -> None:
        """Redraw the window, and keep it responsive for so long."""
        self._figure.canvas.draw_idle()
        if self._figure.canvas.required_interactive_framework:
            self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)


class LinkPicture(Picture):
    """This shows a link's source, estimate and packets, above its parts, cost and queue."""

    def __init__(self, scenario: Scenario, n_slots: int, *, window: bool) -> None:
        sizes = field_sizes(scenario)
        self._parts = [name for name in sizes if name not in LABELLED]
        super().__init__(_HEIGHT + 0.5 * len(self._parts), window)
        self._n_slots = n_slots
        self._sample_cost = scenario.sample_cost
        figure = self._figure
        margins = {"left": 0.16, "right": 0.98, "bottom": 0.1, "top": 0.92, "hspace": 0.15}
        heights = (3, *[1] * len(self._parts), 1, 1)
        self._axes = figure.subplots(
            len(heights), sharex=True, height_ratios=heights, gridspec_kw=margins
        )
        states, *parts, cost, queue = self._axes
        self._lines: dict[str, Line2D] = {
            "source": states.step([], [], where="mid", color="0.7", linewidth=4)[0],
            "estimate": states.step([], [], where="mid", color=COLOURS[0])[0],
            "delivered": states.plot([], [], "o", color=COLOURS[2])[0],
            "lost": states.plot([], [], "x", color=COLOURS[1], markeredgewidth=2)[0],
            "cost": cost.step([], [], where="mid", color="black")[0],
            "queue": queue.plot([], [], color="black")[0],
        }
        for name, ax in zip(self._parts, parts, strict=True):
            self._lines[name] = ax.step([], [], where="mid", color="black")[0]
            top = max(sizes[name] - 1, 1)
            ax.set_ylim(-0.1 * top, 1.1 * top)
            ax.yaxis.set_major_locator(MaxNLocator(2, integer=True))
            label_axes(ax, "", name.replace("_", "\n"))
        #: With an age, its scale and the cost's follow the slots shown: the cap's would hide them.
        self._rescaled = {"cost": cost} if scenario.age else {}
        if "age" in sizes or "sample_age" in sizes:
            self._rescaled[self._parts[0]] = parts[0]
        for name, line in self._lines.items():
            line.set_label(name)
        add_legend(figure, list(self._lines.values())[:4], loc="upper center", ncols=4)
        label_states(states.yaxis, scenario.labels)
        states.set_ylim(-0.5, scenario.n_states - 0.5)
        pad = 0.1 * (float(np.ptp(scenario.cost)) or 1.0)
        cost.set_ylim(scenario.cost.min() - pad, scenario.cost.max() + pad)
        label_axes(states, "", "state")
        label_axes(cost, "", "cost")
        label_axes(queue, "slot", "queue")

    def update(self, slots: Sequence[SlotRecord]) -> None:
        times = [slot.time for slot in slots]
        records = [slot._asdict() | slot.state._asdict() for slot in slots]
        for name in ("source", "estimate", *self._parts, "cost", "queue"):
            values = np.array([record[name] for record in records], dtype=float)
            self._lines[name].set_data(times, values)
            if name in self._rescaled:
                low, high = _range_of(values)
                self._rescaled[name].set_ylim(low - 0.1 * high, 1.1 * high)
        for outcome in ("delivered", "lost"):
            sent = [slot for slot in slots if slot.packet == outcome]
            self._lines[outcome].set_data([s.time for s in sent], [s.state.source for s in sent])
        samples = max(slot.queue for slot in slots) / self._sample_cost
        # Rounded up to a power of two, the scale seldom jumps.
        top = self._sample_cost * 2 ** math.ceil(math.log2(max(samples, 2)))
        self._axes[-1].set(xlim=(times[0] - 1, times[0] + self._n_slots), ylim=(0, 1.05 * top))


class ModelPicture(Picture):
    """This shows a model's first few fields, above its action, cost and queue."""

    def __init__(self, model: Model, n_slots: int, *, window: bool) -> None:
        fields = list(fields_of(model).items())[:4] or [("state", np.arange(model.n_states))]
        names = [*(name for name, _ in fields), "action", "cost", "queue"]
        super().__init__(1 + 0.8 * len(names), window)
        self._columns, self._n_slots = [column for _, column in fields], n_slots
        margins = {"left": 0.16, "right": 0.98, "bottom": 0.12, "top": 0.97, "hspace": 0.15}
        self._axes = self._figure.subplots(len(names), sharex=True, gridspec_kw=margins)
        self._lines = []
        for ax, name in zip(self._axes, names, strict=True):
            self._lines += ax.step([], [], where="post", color=COLOURS[0], linewidth=1.2)
            ax.yaxis.set_major_locator(MaxNLocator(3, integer=name not in ("cost", "queue")))
            label_axes(ax, "slot" if ax is self._axes[-1] else "", name)

    def update(self, slots: Sequence[SlotRecord]) -> None:
        times, places = [slot.time for slot in slots], [slot.state.source for slot in slots]
        played = [(slot.packet, slot.cost) for slot in slots if slot.cost is not None]
        actions, costs = np.array([*played, (np.nan, np.nan)], float).T
        series = [*(c[places] for c in self._columns), actions, costs, [s.queue for s in slots]]
        for ax, line, values in zip(self._axes, self._lines, series, strict=True):
            line.set_data(times, values)
            ax.relim()
            ax.autoscale_view(scalex=False)
        self._axes[-1].set_xlim(times[0], times[0] + self._n_slots)


class NetworkPicture(Picture):
    """This shows each link's costs, with a dot where it sent, and below them the sum and queue."""

    def __init__(self, network: Network, n_slots: int, most_links: int, *, window: bool) -> None:
        super().__init__(_HEIGHT, window)
        self._n_slots = n_slots
        self._n_links_shown = min(network.n_links, most_links)
        names = ["cost"] if network.budget is None else ["cost", "queue"]
        margins = {"left": 0.12, "right": 0.86, "bottom": 0.1, "top": 0.92, "hspace": 0.15}
        grid, *below = self._figure.subplots(
            1 + len(names), sharex=True, height_ratios=(3, *[1] * len(names)), gridspec_kw=margins
        )
        self._image = grid.imshow([[0]], "Oranges", aspect="auto", interpolation="nearest")
        bar = self._figure.colorbar(self._image, cax=grid.inset_axes((1.02, 0, 0.02, 1)))
        bar.set_label("cost", fontsize=FONT)
        bar.ax.tick_params(labelsize=FONT - 1)
        [self._sent] = grid.plot([], [], "o", color=COLOURS[0], markersize=3, label="sent")
        add_legend(self._figure, [self._sent], loc="upper center")
        grid.yaxis.set_major_locator(MaxNLocator(integer=True))
        shows_all = self._n_links_shown == network.n_links
        label_axes(grid, "", "link" if shows_all else f"link (of {network.n_links:,})")
        self._axes = dict(zip(names, below, strict=True))
        self._lines: dict[str, Line2D] = {}
        for name, ax in self._axes.items():
            [self._lines[name]] = ax.step([], [], where="mid", color="black")
            label_axes(ax, "slot" if ax is below[-1] else "", name)

    def update(self, slots: Sequence[SlotRecord]) -> None:
        first = slots[0].time
        done = [slot for slot in slots if slot.cost is not None]
        costs = np.full((self._n_links_shown, self._n_slots), np.nan)
        sent = np.zeros(costs.shape, bool)
        for k, slot in enumerate(done):
            costs[:, k] = slot.cost[: self._n_links_shown]
            sent[:, k] = slot.packet[: self._n_links_shown]
        self._image.set_data(costs)
        self._image.set_extent(
            (first - 0.5, first + self._n_slots - 0.5, self._n_links_shown - 0.5, -0.5)
        )
        self._image.set_clim(*_range_of(costs))
        links, times = np.nonzero(sent)
        self._sent.set_data(first + times, links)
        series = {"cost": [slot.cost.sum() for slot in done], "queue": [s.queue for s in slots]}
        for name, line in self._lines.items():
            line.set_data(first + np.arange(len(series[name])), series[name])
            low, high = _range_of(np.array(series[name]))
            self._axes[name].set_ylim(low - 0.05 * high, 1.05 * high)


def _range_of(values: Array) -> tuple[float, float]:
    """Return limits from 0 to a power of two, which seldom jump. Negative values mirror them."""
    known = np.nan_to_num(values)
    top = 2.0 ** math.ceil(math.log2(np.abs(known).max(initial=0) or 1))
    return (-top if (known < 0).any() else 0.0), top


def _on_screen(size: tuple[float, float]) -> Figure:
    """Return a figure in a window, or log a warning if there can be no window."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, dpi=_DOTS_PER_INCH)
    if figure.canvas.required_interactive_framework:
        figure.show()
    else:
        logging.getLogger(__name__).warning("there is no window to render in: use 'rgb_array'")
    return figure
