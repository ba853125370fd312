"""How a network's environment shows its recent slots."""

from __future__ import annotations

from typing import TYPE_CHECKING

from goal_env._envs.render import PICTURE_SLOTS, Renderer
from goal_env._link.render import field_text
from goal_env._network.network import Network, layout_of
from goal_env._text import table
from goal_env._types import PerCopy, Record

if TYPE_CHECKING:
    from goal_env._envs.picture import Picture

_MOST_LINKS_SHOWN = 40


class NetworkRenderer(Renderer):
    """This renders a network. Its text is a table of the links as they are now."""

    _definition: Network

    def _outcome(self, action: PerCopy, info: Record) -> Record:
        sent = layout_of(self._definition).effective(self._slots[-1].state, action) > 0
        return {"packet": sent, "cost": info["actuation_costs"].copy()}

    def _new_picture(self, window: bool) -> Picture:
        from goal_env._network.picture import NetworkPicture

        return NetworkPicture(self._definition, PICTURE_SLOTS, _MOST_LINKS_SHOWN, window=window)

    def _text(self) -> str:
        network = self._definition
        layout = layout_of(network)
        names = [name for name in layout.sizes if name != "place"]
        now = self._slots[-1]
        rows = []
        for k in range(min(network.n_links, _MOST_LINKS_SHOWN)):
            if link := layout.links.get(which := layout.source_of[k]):
                row = [field_text(link, name, getattr(now.state, name)[k]) for name in names]
                row = [str(k), *row] + [""] * bool(layout.models)
            else:
                state = layout.models[which].problem.value_name("state", now.state.place[k])
                row = [str(k), *[""] * len(names), state[:80]]
            if len(self._slots) > 1:
                last = self._slots[-2]
                row += ["sent" if last.packet[k] else "", f"{last.cost[k]:.4g}"]
            else:
                row += ["", ""]
            rows.append(row)

        title = f"slot {now.time}"
        if network.budget is not None:
            title += f", queue {now.queue:.4g}"
        header = ["link", *names, *["state"] * bool(layout.models), "last slot", "cost"]
        text = f"{title}\n{table(header, rows, left=(1, 2, len(header) - 2))}\n"
        if network.n_links > len(rows):
            text += f"and {network.n_links - len(rows):,} more links\n"
        return text
