"""Showing the recent slots of an episode, as text or as a picture."""

from __future__ import annotations

import pkgutil
from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.error import ResetNeeded

from goal_env._core.state import State
from goal_env._envs.records import SlotRecord
from goal_env._support.errors import unknown
from goal_env._support.text import table
from goal_env._support.types import Array, PerBudget, PerCopy, Record

if TYPE_CHECKING:
    from goal_env._envs.picture import Picture

RENDER_MODES = ("ansi", "rgb_array", "human")
FRAMES_PER_SECOND = 10
PICTURE_SLOTS = 60
TEXT_SLOTS = 12


class Renderer:
    """It keeps the recent slots of a link or a model, and shows them.

    It loads Matplotlib only for a picture.
    """

    def __init__(self, problem: Any, mode: str) -> None:
        if mode not in RENDER_MODES:
            raise unknown("render_mode", mode, RENDER_MODES)
        self._problem = problem
        self._mode = mode
        self._slots: deque[SlotRecord] = deque(maxlen=PICTURE_SLOTS)
        self._picture: Picture | None = None

    def _outcome(self, action: PerCopy, info: Record) -> Record:
        """Return the `packet` and the `cost` of the slot that has just been played."""
        if "delivered" in info:
            action = "delivered" if info["delivered"] else "lost" if info["cost"] else ""
        return {"packet": action, "cost": info["actuation_cost"]}

    def _text(self) -> str:
        """Return what the mode "ansi" shows: a table of the last few slots."""
        rows = []
        for slot in list(self._slots)[-TEXT_SLOTS:]:
            cells = self._problem.tables.state_cells(slot.state)
            queue = " ".join(f"{backlog:.4g}" for backlog in np.ravel(slot.queue))
            cost = "" if slot.cost is None else f"{slot.cost:.4g}"
            rows.append([str(slot.time), *cells.values(), queue, str(slot.packet), cost])
        outcome = "packet" if "reconstruction_error" in self._problem.figures else "action"
        header = ["slot", *cells, "queue", outcome, "cost"]
        return table(header, rows, left=(1, 2, len(header) - 2)) + "\n"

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
            draw = pkgutil.resolve_name(self._problem.kind.picture)
            self._picture = draw(
                self._problem.definition, PICTURE_SLOTS, window=self._mode == "human"
            )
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
