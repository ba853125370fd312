"""Showing the recent slots of an episode, as text or as a picture."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from typing import TYPE_CHECKING, NamedTuple

from gymnasium.error import ResetNeeded

from goal_env._errors import unknown
from goal_env._model.model import Model
from goal_env._model.network import Network, layout_of
from goal_env._model.scenario import Scenario, field_sizes
from goal_env._model.state import LABELLED, State
from goal_env._storage.networks import Definition
from goal_env._text import printable, table
from goal_env._types import Array, PerCopy, Record

if TYPE_CHECKING:
    from goal_env._envs.picture import Picture

RENDER_MODES = ("ansi", "rgb_array", "human")
FRAMES_PER_SECOND = 10
PICTURE_SLOTS = 60
_TEXT_SLOTS = 12
_MOST_LINKS_SHOWN = 40


class SlotRecord(NamedTuple):
    """This records one slot: its state and, once the sender has acted, what came of it."""

    time: int
    state: State
    queue: float
    #: On a link it is "delivered", "lost", or "" for silence. On a network it marks who sent, and
    #: in a model it is the action.
    packet: PerCopy = ""
    cost: PerCopy = None


class Renderer(ABC):
    """A renderer keeps the recent slots and shows them. It loads Matplotlib only for a picture."""

    def __init__(self, definition: Definition, mode: str) -> None:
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

    def start(self, state: State, queue: float) -> None:
        """Forget the last episode, and record the first slot of a new one."""
        self._slots.clear()
        self._show(SlotRecord(0, state, queue))

    def add(self, state: State, queue: float, action: PerCopy, info: Record) -> None:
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


class LinkRenderer(Renderer):
    """This renders a link. Its text is a table of the last few slots."""

    _definition: Scenario

    def _outcome(self, action: PerCopy, info: Record) -> Record:
        packet = ""
        if info["delivered"]:
            packet = "delivered"
        elif info["cost"]:
            packet = "lost"
        return {"packet": packet, "cost": info["actuation_cost"]}

    def _new_picture(self, window: bool) -> Picture:
        from goal_env._envs.picture import LinkPicture

        return LinkPicture(self._definition, PICTURE_SLOTS, window=window)

    def _text(self) -> str:
        link = self._definition
        names = list(field_sizes(link))
        rows = [
            [
                str(slot.time),
                *(_cell(link, name, getattr(slot.state, name)) for name in names),
                f"{slot.queue:.4g}",
                slot.packet,
                "" if slot.cost is None else f"{slot.cost:.4g}",
            ]
            for slot in list(self._slots)[-_TEXT_SLOTS:]
        ]
        header = ["slot", *names, "queue", "packet", "cost"]
        return table(header, rows, left=(1, 2, len(header) - 2)) + "\n"


class ModelRenderer(Renderer):
    """This renders a model. Its text is a table of the last few slots."""

    _definition: Model

    def _outcome(self, action: PerCopy, info: Record) -> Record:
        return {"packet": action, "cost": info["actuation_cost"]}

    def _new_picture(self, window: bool) -> Picture:
        from goal_env._envs.picture import ModelPicture

        return ModelPicture(self._definition, PICTURE_SLOTS, window=window)

    def _text(self) -> str:
        rows = [
            [
                str(slot.time),
                printable(f"{self._definition.states[slot.state.source]!s:.80}"),
                f"{slot.queue:.4g}",
                str(slot.packet),
                "" if slot.cost is None else f"{slot.cost:.4g}",
            ]
            for slot in list(self._slots)[-_TEXT_SLOTS:]
        ]
        return table(["slot", "state", "queue", "action", "cost"], rows, left=(1,)) + "\n"


class NetworkRenderer(Renderer):
    """This renders a network. Its text is a table of the links as they are now."""

    _definition: Network

    def _outcome(self, action: PerCopy, info: Record) -> Record:
        sent = (action > 0) & layout_of(self._definition).can_send(self._slots[-1].state)
        return {"packet": sent, "cost": info["actuation_costs"].copy()}

    def _new_picture(self, window: bool) -> Picture:
        from goal_env._envs.picture import NetworkPicture

        return NetworkPicture(self._definition, PICTURE_SLOTS, _MOST_LINKS_SHOWN, window=window)

    def _text(self) -> str:
        network = self._definition
        layout = layout_of(network)
        kinds = list(layout.kinds)
        names = list(layout.sizes)
        now = self._slots[-1]
        rows = []
        for k in range(min(network.n_links, _MOST_LINKS_SHOWN)):
            link = kinds[layout.kind_of[k]]
            row = [str(k), *(_cell(link, name, getattr(now.state, name)[k]) for name in names)]
            if len(self._slots) > 1:
                last = self._slots[-2]
                row += ["sent" if last.packet[k] else "", f"{last.cost[k]:.4g}"]
            else:
                row += ["", ""]
            rows.append(row)

        title = f"slot {now.time}"
        if network.budget is not None:
            title += f", queue {now.queue:.4g}"
        header = ["link", *names, "last slot", "cost"]
        text = f"{title}\n{table(header, rows, left=(1, 2, len(header) - 2))}\n"
        if network.n_links > len(rows):
            text += f"and {network.n_links - len(rows):,} more links\n"
        return text


def _cell(link: Scenario, field: str, value: int) -> str:
    """Return a field's value as text, or nothing if the link lacks that field."""
    if field not in field_sizes(link):
        return ""
    return printable(link.labels[value]) if field in LABELLED else str(value)
