"""The picture of a link's recent slots. It loads Matplotlib."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from goal_env._envs.picture import HEIGHT, Picture, range_of
from goal_env._envs.records import SlotRecord
from goal_env._link.scenario import Scenario, field_sizes
from goal_env._link.state import LABELLED
from goal_env._support.drawing import COLOURS, add_legend, label_axes, label_states


class LinkPicture(Picture):
    """This shows a link's source, estimate and packets, above its parts, cost and queue."""

    def __init__(self, scenario: Scenario, n_slots: int, *, window: bool) -> None:
        sizes = field_sizes(scenario)
        self._parts = [name for name in sizes if name not in LABELLED]
        super().__init__(HEIGHT + 0.5 * len(self._parts), window)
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
                low, high = range_of(values)
                self._rescaled[name].set_ylim(low - 0.1 * high, 1.1 * high)
        for outcome in ("delivered", "lost"):
            sent = [slot for slot in slots if slot.packet == outcome]
            self._lines[outcome].set_data([s.time for s in sent], [s.state.source for s in sent])
        samples = max(slot.queue for slot in slots) / self._sample_cost
        # Rounded up to a power of two, the scale seldom jumps.
        top = self._sample_cost * 2 ** math.ceil(math.log2(max(samples, 2)))
        self._axes[-1].set(xlim=(times[0] - 1, times[0] + self._n_slots), ylim=(0, 1.05 * top))
