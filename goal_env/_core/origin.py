"""What an environment notes on its spaces, so that an agent is scored on what it learnt from.

A trained model is saved with its spaces but without its environment, so only they can tell later.
"""

import pickle
import zlib
from functools import cached_property
from typing import NamedTuple, Self

from goal_env._core.load import load_problem
from goal_env._core.problem import Problem
from goal_env._types import PerBudget

_NOTE = "goal_env_origin"  # Saved models have this attribute, so it is part of their format.
_VERSION = 1


class Origin(NamedTuple):
    """The environment that a space comes from."""

    problem: Problem
    queue_limit: PerBudget
    for_training: bool


class _Note:
    """It is pickled as bytes, so that a saved model still opens without this package."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin

    @cached_property
    def _packed(self) -> bytes:
        problem, *others = self.origin
        return zlib.compress(pickle.dumps((_VERSION, problem.definition, *others)), 1)

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return bytes, (self._packed,)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


def note_origin(origin: Origin, *spaces: object) -> None:
    """Leave a note on each space. A wrapper that replaces one of them mostly keeps the other."""
    note = _Note(origin)
    for space in spaces:
        setattr(space, _NOTE, note)


def origin_of(*spaces: object) -> Origin | None:
    """Return the origin of the first of these spaces that has a note."""
    for note in (getattr(space, _NOTE, None) for space in spaces):
        if isinstance(note, _Note):
            return note.origin
        if isinstance(note, bytes):  # Whoever unpickled the space has trusted its source.
            version, definition, *others = pickle.loads(zlib.decompress(note))
            if version == _VERSION:
                return Origin(load_problem(definition), *others)
    return None
