"""Showing the recent slots of an episode, as text or as a picture."""

import copy
from abc import ABC, abstractmethod
from collections import deque
from typing import Any

from gymnasium.error import ResetNeeded

from goal_env._errors import unknown
from goal_env._model.slots import Slot
from goal_env._model.state import State
from goal_env._text import printable, table

RENDER_MODES = ("ansi", "rgb_array", "human")
FRAMES_PER_SECOND = 10
PICTURE_SLOTS = 60
_TEXT_SLOTS = 12


class Renderer(ABC):
    """Keeps the recent slots. Matplotlib is loaded at the first picture."""

    def __init__(self, problem: Any, mode: str) -> None:
        if mode not in RENDER_MODES:
            raise unknown("render_mode", mode, RENDER_MODES)
        self._problem, self._mode = problem, mode
        self._slots: deque[Slot] = deque(maxlen=PICTURE_SLOTS)
        self._view: Any = None

    @abstractmethod
    def _outcome(self, send: Any, info: dict[str, Any]) -> dict[str, Any]:
        """The `packet` and `cost` of the last slot."""

    @abstractmethod
    def _new_view(self, window: bool) -> Any: ...

    @abstractmethod
    def _text(self) -> str: ...

    def start(self, state: State, queue: float) -> None:
        self._slots.clear()
        self._show(Slot(0, state, queue))

    def add(self, state: State, queue: float, send: Any, info: dict[str, Any]) -> None:
        """Complete the last slot with what its step did, and begin the next."""
        last = self._slots[-1]
        self._slots[-1] = last._replace(**self._outcome(send, info))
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
            self._view = self._new_view(window=self._mode == "human")
        self._view.update(self._slots)
        return self._view.show(1 / FRAMES_PER_SECOND) if self._mode == "human" else self._view.rgb()

    def close(self) -> None:
        if self._view is not None:
            self._view.close()
            self._view = None

    def __getstate__(self) -> dict[str, Any]:
        return copy.copy(vars(self)) | {"_view": None}  # a copy draws a figure of its own


class LinkRenderer(Renderer):
    def _outcome(self, send: Any, info: dict[str, Any]) -> dict[str, Any]:
        packet = "delivered" if info["delivered"] else "lost" if info["cost"] else ""
        return {"packet": packet, "cost": info["actuation_cost"]}

    def _new_view(self, window: bool) -> Any:
        from goal_env._envs.picture import EpisodeView

        return EpisodeView(self._problem, PICTURE_SLOTS, window=window)

    def _text(self) -> str:
        labels = [printable(label) for label in self._problem.labels]
        space = self._problem._space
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
