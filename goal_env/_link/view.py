"""What an agent sees of a link."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from goal_env._core.state import State
from goal_env._core.views import TabularView
from goal_env._link.scenario import Scenario, options_of, parts_of, pulls, seen_sizes, state_space
from goal_env._link.state import LinkState
from goal_env._support.types import Array, PerCopy


class LinkView(TabularView):
    """A link's sender sees its whole state. A receiver that pulls sees all but the source."""

    has_queue = True

    def __init__(self, link: Scenario) -> None:
        self.link, self.space, self.sizes = link, state_space(link), seen_sizes(link)
        details = options_of(link) | parts_of(link)
        parts = "".join(f", {name} ({part})" for name, part in details.items())
        self.description = f"a source with {link.n_states} states{parts}"
        self._as_int64 = list(np.arange(link.n_states, dtype=np.int64))  # Making one is slow.
        self._pulls, self.most_spent = pulls(link), link.sample_cost
        #: The fields that are seen beside the source and the estimate.
        self.others = [name for name in self.sizes if name not in ("source", "estimate")]

    def known(self, state: State) -> State:
        return state._replace(source=state.sample) if self._pulls else state

    def seen(self, fields: Mapping[str, Array]) -> State:
        return LinkState(**fields)

    def settable(self) -> tuple[str, ...]:
        return ("source", "estimate", *self.others)

    def as_dict(self, state: State) -> dict[str, PerCopy]:
        seen = {"source": self._as_int64[state.source], "estimate": self._as_int64[state.estimate]}
        if self._pulls:
            del seen["source"]
        for name in self.others:
            seen[name] = np.int64(getattr(state, name))
        return seen

    def state(self, fields: Sequence[ArrayLike]) -> State:
        return self.known(LinkState(**dict(zip(self.sizes, self.checked(fields), strict=True))))
