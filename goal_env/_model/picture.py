"""The picture of a model's recent slots. It loads Matplotlib."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from goal_env._envs.picture import Picture
from goal_env._envs.records import SlotRecord
from goal_env._model.model import Model, budget_names, fields_of
from goal_env._support.drawing import COLOURS, label_axes


class ModelPicture(Picture):
    """This shows a model's first few fields, above its action, cost and queue."""

    def __init__(self, model: Model, n_slots: int, *, window: bool) -> None:
        fields = list(fields_of(model).items())[:4] or [("state", np.arange(model.n_states))]
        budgets = budget_names(model)
        queues = [f"queue {k}" for k in range(len(budgets))] if len(budgets) > 1 else ["queue"]
        names = [*(name for name, _ in fields), "action", "cost", *queues]
        super().__init__(1 + 0.8 * len(names), window)
        self._columns, self._n_slots = [column for _, column in fields], n_slots
        margins = {"left": 0.16, "right": 0.98, "bottom": 0.12, "top": 0.97, "hspace": 0.15}
        self._axes = self._figure.subplots(len(names), sharex=True, gridspec_kw=margins)
        self._lines = []
        for ax, name in zip(self._axes, names, strict=True):
            self._lines += ax.step([], [], where="post", color=COLOURS[0], linewidth=1.2)
            ax.yaxis.set_major_locator(MaxNLocator(3, integer=name not in ("cost", *queues)))
            label_axes(ax, "slot" if ax is self._axes[-1] else "", name)

    def update(self, slots: Sequence[SlotRecord]) -> None:
        times, indices = [slot.time for slot in slots], [slot.state.state_index for slot in slots]
        played = [(slot.packet, slot.cost) for slot in slots if slot.cost is not None]
        actions, costs = np.array([*played, (np.nan, np.nan)], float).T
        queues = np.reshape([slot.queue for slot in slots], (len(slots), -1)).T
        series = [*(c[indices] for c in self._columns), actions, costs, *queues]
        for ax, line, values in zip(self._axes, self._lines, series, strict=True):
            line.set_data(times, values)
            ax.relim()
            ax.autoscale_view(scalex=False)
        self._axes[-1].set_xlim(times[0], times[0] + self._n_slots)
