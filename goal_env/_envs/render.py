"""Showing the recent slots of an episode, as text or as a picture."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from typing import TYPE_CHECKING, Any, NamedTuple

from gymnasium.error import ResetNeeded

from goal_env._errors import unknown
from goal_env._model.network import Network, layout_of
from goal_env._model.scenario import Scenario, parts_of, state_space
from goal_env._model.state import State
from goal_env._text import printable, table
from goal_env._types import Array, PerCopy, Record

if TYPE_CHECKING:
    from goal_env._envs.picture import Picture

RENDER_MODES = ("ansi", "rgb_array", "human")
FRAMES_PER_SECOND = 10
PICTURE_SLOTS = 60
_TEXT_SLOTS = 12
_MOST_LINKS_SHOWN = 40


class Slot(NamedTuple):
    """The record of one slot: its state and, once the sender has acted, what came of it."""

    time: int
    state: State
    queue: float
    #: For a link, "delivered", "lost", or empty for silence. For a network, which links sent.
    packet: PerCopy = ""
    cost: PerCopy = None


class Renderer(ABC):
    """Keeps the recent slots. Matplotlib is loaded at the first picture."""

    def __init__(self, problem: Any, mode: str) -> None:
        if mode not in RENDER_MODES:
            raise unknown("render_mode", mode, RENDER_MODES)
        self._problem, self._mode = problem, mode
        self._slots: deque[Slot] = deque(maxlen=PICTURE_SLOTS)
        self._picture: Picture | None = None

    @abstractmethod
    def _outcome(self, action: PerCopy, info: Record) -> Record:
        """The `packet` and `cost` of the last slot."""

    @abstractmethod
    def _new_picture(self, window: bool) -> Picture: ...

    @abstractmethod
    def _text(self) -> str: ...

    def start(self, state: State, queue: float) -> None:
        self._slots.clear()
        self._show(Slot(0, state, queue))

    def add(self, state: State, queue: float, action: PerCopy, info: Record) -> None:
        """Complete the last slot with what its step did, and begin the next."""
        last = self._slots[-1]
        self._slots[-1] = last._replace(**self._outcome(action, info))
        self._show(Slot(last.time + 1, state, queue))

    def _show(self, slot: Slot) -> None:
        self._slots.append(slot)
        if self._mode == "human":
            self.render()

    def render(self) -> str | Array | None:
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
        if self._picture is not None:
            self._picture.close()
            self._picture = None

    def __getstate__(self) -> Record:
        return vars(self) | {"_picture": None}  # a copy draws a figure of its own


class LinkRenderer(Renderer):
    """Its text is a table of the last few slots."""

    _problem: Scenario

    def _outcome(self, action: PerCopy, info: Record) -> Record:
        packet = "delivered" if info["delivered"] else "lost" if info["cost"] else ""
        return {"packet": packet, "cost": info["actuation_cost"]}

    def _new_picture(self, window: bool) -> Picture:
        from goal_env._envs.picture import LinkPicture

        return LinkPicture(self._problem, PICTURE_SLOTS, window=window)

    def _text(self) -> str:
        labels = [printable(label) for label in self._problem.labels]
        space = state_space(self._problem)
        rows = [
            [
                str(slot.time),
                labels[slot.state.source],
                labels[slot.state.estimate],
                *map(str, space.coordinates(slot.state)[2:]),
                f"{slot.queue:.4g}",
                slot.packet,
                "" if slot.cost is None else f"{slot.cost:.4g}",
            ]
            for slot in list(self._slots)[-_TEXT_SLOTS:]
        ]
        header = ["slot", *space.names, "queue", "packet", "cost"]
        return table(header, rows, left=(1, 2, len(header) - 2)) + "\n"


class NetworkRenderer(Renderer):
    """Its text is a table of the links as they are now."""

    _problem: Network

    def _outcome(self, action: PerCopy, info: Record) -> Record:
        sent = (action > 0) & layout_of(self._problem).can_send(self._slots[-1].state)
        return {"packet": sent, "cost": info["actuation_costs"].copy()}

    def _new_picture(self, window: bool) -> Picture:
        from goal_env._envs.picture import NetworkPicture

        return NetworkPicture(self._problem, PICTURE_SLOTS, _MOST_LINKS_SHOWN, window=window)

    def _text(self) -> str:
        network, now = self._problem, self._slots[-1]
        last: Slot | None = self._slots[-2] if len(self._slots) > 1 else None
        kinds, parts, rows = list(layout_of(network).kinds), list(layout_of(network).sizes)[2:], []
        for k in range(min(network.n_links, _MOST_LINKS_SHOWN)):
            link = kinds[layout_of(network).kind_of[k]]
            row = [str(k), *(printable(link.labels[part[k]]) for part in now.state[:2])]
            row += [str(getattr(now.state, p)[k]) if p in parts_of(link) else "" for p in parts]
            rows.append(
                row + (["sent" * bool(last.packet[k]), f"{last.cost[k]:.4g}"] if last else ["", ""])
            )
        head = f"slot {now.time}" + f", queue {now.queue:.4g}" * (network.budget is not None)
        header = ["link", "source", "estimate", *parts, "last slot", "cost"]
        more = f"and {network.n_links - len(rows):,} more links\n" * (network.n_links > len(rows))
        return f"{head}\n{table(header, rows, left=(1, 2, len(header) - 2))}\n{more}"
