"""What is kept of a slot, for an environment to render."""

from typing import NamedTuple

from goal_env._core.state import State
from goal_env._support.types import PerBudget, PerCopy


class SlotRecord(NamedTuple):
    """This records one slot: its state and, once the sender has acted, what came of it."""

    time: int
    state: State
    queue: PerBudget
    #: On a link it is "delivered", "lost", or "" for silence. On a network it marks who sent, and
    #: in a model it is the action.
    packet: PerCopy = ""
    cost: PerCopy = None
