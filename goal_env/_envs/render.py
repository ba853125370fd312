"""Showing the recent slots of an episode, as text or as a picture."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from typing import TYPE_CHECKING, Any

from gymnasium.error import ResetNeeded

from goal_env._core.state import State
from goal_env._envs.records import SlotRecord
from goal_env._errors import unknown
from goal_env._types import Array, PerBudget, PerCopy, Record

if TYPE_CHECKING:
    from goal_env._envs.picture import Picture

RENDER_MODES = ("ansi", "rgb_array", "human")
FRAMES_PER_SECOND = 10
PICTURE_SLOTS = 60
TEXT_SLOTS = 12


class Renderer(ABC):
    """A renderer keeps the recent slots and shows them. It loads Matplotlib only for a picture."""

    def __init__(self, definition: Any, mode: str) -> None:
        if mode not in RENDER_MODES:
            raise unknown("render_mode", mode, RENDER_MODES)
        self._definition = definition
        self._mode = mode
        self._slots: deque[SlotRecord] = deque(maxlen=PICTURE_SLOTS)
        self._picture: Picture | None = None

    @abstractmethod
    def _outcome(self, action: PerCopy, info: Record) -> Record:
        """Return the `packet` and the `cost` of the slot that has just been played."""

    @abstractmethod
    def _new_picture(self, window: bool) -> Picture:
        """Return a blank picture, which is on the screen if `window` is true."""

    @abstractmethod
    def _text(self) -> str:
        """Return what the mode "ansi" shows."""

    def start(self, state: State, queue: PerBudget) -> None:
        """Forget the last episode, and record the first slot of a new one."""
        self._slots.clear()
        self._show(SlotRecord(0, state, queue))

    def add(self, state: State, queue: PerBudget, action: PerCopy, info: Record) -> None:
        """Complete the last slot with what its step did, and begin the next."""
        last = self._slots[-1]
        self._slots[-1] = last._replace(**self._outcome(action, info))
        self._show(SlotRecord(last.time + 1, state, queue))

    def _show(self, slot: SlotRecord) -> None:
        self._slots.append(slot)
        if self._mode == "human":
            self.render()

    def render(self) -> str | Array | None:
        """Return the text or the pixels of the recent slots, or draw them in the window."""
        if not self._slots:
            raise ResetNeeded("call reset before render")
        if self._mode == "ansi":
            return self._text()
        if self._picture is None:
            self._picture = self._new_picture(window=self._mode == "human")
        self._picture.update(self._slots)
        if self._mode == "rgb_array":
            return self._picture.rgb()
        self._picture.show(1 / FRAMES_PER_SECOND)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._picture is not None:
            self._picture.close()
            self._picture = None

    def __getstate__(self) -> Record:
        return vars(self) | {"_picture": None}  # A copy draws a figure of its own.
