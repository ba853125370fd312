"""Showing the recent slots of an episode, as text or as a picture."""

import copy
from collections import deque
from typing import TYPE_CHECKING, Any

from gymnasium.error import ResetNeeded

from goal_env._errors import unknown
from goal_env._model.scenario import Scenario
from goal_env._model.slots import Slot
from goal_env._model.state import State
from goal_env._text import printable, table

if TYPE_CHECKING:
    from goal_env._envs.picture import EpisodeView

RENDER_MODES = ("ansi", "rgb_array", "human")
FRAMES_PER_SECOND = 10
_PICTURE_SLOTS = 60
_TEXT_SLOTS = 12


class Renderer:
    """Keeps the recent slots. Matplotlib is loaded at the first picture."""

    def __init__(self, scenario: Scenario, mode: str) -> None:
        if mode not in RENDER_MODES:
            raise unknown("render_mode", mode, RENDER_MODES)
        self._scenario, self._mode = scenario, mode
        self._slots: deque[Slot] = deque(maxlen=_PICTURE_SLOTS)
        self._view: EpisodeView | None = None

    def start(self, state: State, queue: float) -> None:
        self._slots.clear()
        self._show(Slot(0, state, queue))

    def add(self, state: State, queue: float, info: dict[str, float]) -> None:
        """Complete the last slot with what its step did, and begin the next."""
        last = self._slots[-1]
        self._slots[-1] = last._replace(
            packet="delivered" if info["delivered"] else "lost" if info["cost"] else "",
            cost=info["actuation_cost"],
        )
        self._show(Slot(last.time + 1, state, queue))

    def _show(self, slot: Slot) -> None:
        self._slots.append(slot)
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        if not self._slots:
            raise ResetNeeded("call reset before render")
        if self._mode == "ansi":
            return self._text()
        if self._view is None:
            from goal_env._envs.picture import EpisodeView

            self._view = EpisodeView(self._scenario, _PICTURE_SLOTS, window=self._mode == "human")
        self._view.update(self._slots)
        return self._view.show(1 / FRAMES_PER_SECOND) if self._mode == "human" else self._view.rgb()

    def _text(self) -> str:
        labels = [printable(label) for label in self._scenario.labels]
        space = self._scenario._space
        rows = [
            [
                str(slot.time),
                labels[slot.state.source],
                labels[slot.state.estimate],
                *map(str, space.parts(slot.state)[2:]),
                f"{slot.queue:.4g}",
                slot.packet,
                "" if slot.cost is None else f"{slot.cost:.4g}",
            ]
            for slot in list(self._slots)[-_TEXT_SLOTS:]
        ]
        header = ["slot", *space.names, "queue", "packet", "cost"]
        return table(header, rows, left=(1, 2, len(header) - 2)) + "\n"

    def close(self) -> None:
        if self._view is not None:
            self._view.close()
            self._view = None

    def __getstate__(self) -> dict[str, Any]:
        return copy.copy(vars(self)) | {"_view": None}  # a copy draws a figure of its own
