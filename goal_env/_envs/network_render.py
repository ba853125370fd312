"""Showing a network: its links now, as text, or its recent slots, as a picture."""

from typing import Any

from goal_env._envs.render import PICTURE_SLOTS, Renderer
from goal_env._model.slots import Slot
from goal_env._text import printable, table

MOST_SHOWN = 40  # links


class NetworkRenderer(Renderer):
    """A slot's `packet` marks the senders, and its `cost` has an entry for each link."""

    def _outcome(self, send: Any, info: dict[str, Any]) -> dict[str, Any]:
        sent = send & self._problem._can_send(self._slots[-1].state)
        return {"packet": sent, "cost": info["actuation_costs"].copy()}

    def _new_view(self, window: bool) -> Any:
        from goal_env._envs.picture import NetworkView

        return NetworkView(self._problem, PICTURE_SLOTS, MOST_SHOWN, window=window)

    def _text(self) -> str:
        network, now = self._problem, self._slots[-1]
        last: Slot | None = self._slots[-2] if len(self._slots) > 1 else None
        kinds, parts, rows = list(network._kinds), list(network._sizes)[2:], []
        for k in range(min(network.n_links, MOST_SHOWN)):
            link = kinds[network._kind_of[k]]
            row = [str(k), *(printable(link.labels[part[k]]) for part in now.state[:2])]
            row += [str(getattr(now.state, p)[k]) if p in link._parts else "" for p in parts]
            rows.append(
                row + (["sent" * bool(last.packet[k]), f"{last.cost[k]:.4g}"] if last else ["", ""])
            )
        head = f"slot {now.time}" + f", queue {now.queue:.4g}" * (network.budget is not None)
        header = ["link", "source", "estimate", *parts, "last slot", "cost"]
        more = f"and {network.n_links - len(rows):,} more links\n" * (network.n_links > len(rows))
        return f"{head}\n{table(header, rows, left=(1, 2, len(header) - 2))}\n{more}"
