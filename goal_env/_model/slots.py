"""The record of one slot, which the environment keeps and the pictures draw."""

from typing import Any, NamedTuple

from goal_env._model.state import State


class Slot(NamedTuple):
    """What the sender saw and, once it has acted, what came of it."""

    time: int
    state: State
    queue: float
    packet: Any = ""  # "delivered", "lost", or empty for silence
    cost: Any = None
