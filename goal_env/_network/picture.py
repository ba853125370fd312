"""The picture of a network's recent slots. It loads Matplotlib."""

from collections.abc import Sequence

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from goal_env._envs.picture import HEIGHT, Picture, range_of
from goal_env._envs.records import SlotRecord
from goal_env._network.network import Network
from goal_env._network.render import MOST_LINKS_SHOWN
from goal_env._support.drawing import COLOURS, FONT, add_legend, label_axes


class NetworkPicture(Picture):
    """This shows each link's costs, with a dot where it sent, and below them the sum and queue."""

    def __init__(self, network: Network, n_slots: int, *, window: bool) -> None:
        super().__init__(HEIGHT, window)
        self._n_slots = n_slots
        self._n_links_shown = min(network.n_links, MOST_LINKS_SHOWN)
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
        self._image.set_clim(*range_of(costs))
        links, times = np.nonzero(sent)
        self._sent.set_data(first + times, links)
        series = {"cost": [slot.cost.sum() for slot in done], "queue": [s.queue for s in slots]}
        for name, line in self._lines.items():
            line.set_data(first + np.arange(len(series[name])), series[name])
            low, high = range_of(np.array(series[name]))
            self._axes[name].set_ylim(low - 0.05 * high, 1.05 * high)
