"""The picture of an episode's recent slots, which the environment renders."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from goal_env._drawing import COLOURS, finish, legend, state_ticks
from goal_env._model.scenario import Scenario
from goal_env._model.slots import Slot
from goal_env._types import Array

_WIDTH, _HEIGHT, _DOTS = 6.4, 4.0, 100  # video codecs want even numbers of pixels


class EpisodeView:
    """One figure, drawn anew for each frame. With `window` it is shown on the screen."""

    def __init__(self, scenario: Scenario, n_slots: int, *, window: bool) -> None:
        self._n_slots, self._sample_cost, self._window = n_slots, scenario.sample_cost, window
        size = _WIDTH, _HEIGHT + 0.5 * len(scenario._parts)
        self._figure = figure = _on_screen(size) if window else Figure(size, _DOTS)
        if not window:
            FigureCanvasAgg(figure)
        margins = {"left": 0.16, "right": 0.98, "bottom": 0.1, "top": 0.92, "hspace": 0.15}
        self._parts = scenario._space.names[2:]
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
            top = max(scenario._space.sizes[name] - 1, 1)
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
                known = np.nan_to_num(values)
                top = 2.0 ** math.ceil(math.log2(np.abs(known).max() or 1))
                self._lines[name].axes.set_ylim(-top * (1.1 if known.min() < 0 else 0.1), 1.1 * top)
        for fate in ("delivered", "lost"):
            sent = [slot for slot in slots if slot.packet == fate]
            self._lines[fate].set_data([s.time for s in sent], [s.state.source for s in sent])
        samples = max(slot.queue for slot in slots) / self._sample_cost
        top = self._sample_cost * 2 ** math.ceil(math.log2(max(samples, 2)))  # so it seldom jumps
        self._axes[-1].set(xlim=(times[0] - 1, times[0] + self._n_slots), ylim=(0, 1.05 * top))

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


def _on_screen(size: tuple[float, float]) -> Figure:
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, dpi=_DOTS)
    if figure.canvas.required_interactive_framework:
        figure.show()
    else:
        logging.getLogger(__name__).warning("there is no window to render in: use 'rgb_array'")
    return figure
