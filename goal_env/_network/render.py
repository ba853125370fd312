"""How a network's environment shows its recent slots."""

from __future__ import annotations

from goal_env._core.state import one_copy
from goal_env._envs.render import Renderer
from goal_env._support.text import table
from goal_env._support.types import PerCopy, Record

MOST_LINKS_SHOWN = 40


class NetworkRenderer(Renderer):
    """This renders a network. Its text is a table of the links as they are now."""

    def _outcome(self, action: PerCopy, info: Record) -> Record:
        sent = self._problem.layout.effective(self._slots[-1].state, action) > 0
        return {"packet": sent, "cost": info["actuation_costs"].copy()}

    def _text(self) -> str:
        network, layout, now = self._problem.definition, self._problem.layout, self._slots[-1]
        states = [
            layout.members[which].problem.tables.state_cells(one_copy(now.state, k))
            for k, which in enumerate(layout.source_of[:MOST_LINKS_SHOWN])
        ]
        names = list(dict.fromkeys(name for cells in states for name in cells))
        rows = []
        for k, cells in enumerate(states):
            outcome = ["", ""]
            if len(self._slots) > 1:
                last = self._slots[-2]
                outcome = ["sent" if last.packet[k] else "", f"{last.cost[k]:.4g}"]
            rows.append([str(k), *(cells.get(name, "") for name in names), *outcome])
        title = f"slot {now.time}"
        if network.budget is not None:
            title += f", queue {now.queue:.4g}"
        header = ["link", *names, "last slot", "cost"]
        text = f"{title}\n{table(header, rows, left=(1, 2, len(header) - 2))}\n"
        if network.n_links > len(rows):
            text += f"and {network.n_links - len(rows):,} more links\n"
        return text
