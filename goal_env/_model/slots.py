"""The record of one slot, which the environment keeps and the pictures draw."""

from typing import NamedTuple

from goal_env._model.state import State


class Slot(NamedTuple):
    """What the sender saw and, once it has acted, what came of it."""

    time: int
    state: State
    queue: float
    packet: str = ""  # "delivered", "lost", or empty for silence
    cost: float | None = None
