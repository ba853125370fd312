"""How a link's environment shows its recent slots."""

from __future__ import annotations

from typing import TYPE_CHECKING

from goal_env._envs.render import PICTURE_SLOTS, TEXT_SLOTS, Renderer
from goal_env._link.scenario import Scenario, field_sizes
from goal_env._link.state import LABELLED
from goal_env._text import printable, table
from goal_env._types import PerCopy, Record

if TYPE_CHECKING:
    from goal_env._envs.picture import Picture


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
        from goal_env._link.picture import LinkPicture

        return LinkPicture(self._definition, PICTURE_SLOTS, window=window)

    def _text(self) -> str:
        link = self._definition
        names = list(field_sizes(link))
        rows = [
            [
                str(slot.time),
                *(field_text(link, name, getattr(slot.state, name)) for name in names),
                f"{slot.queue:.4g}",
                slot.packet,
                "" if slot.cost is None else f"{slot.cost:.4g}",
            ]
            for slot in list(self._slots)[-TEXT_SLOTS:]
        ]
        header = ["slot", *names, "queue", "packet", "cost"]
        return table(header, rows, left=(1, 2, len(header) - 2)) + "\n"


def field_text(link: Scenario, field: str, value: int) -> str:
    """Return a field's value as text, or nothing if the link lacks that field."""
    if field not in field_sizes(link):
        return ""
    return printable(link.labels[value]) if field in LABELLED else str(value)
