"""Checks that a user's `slot` is a plain function of a state and an action's number.

Two mistakes give a valid model that is not the one that was meant. A slot may draw an outcome where
it should list them all, or it may compare the action with a name, which a number never equals.
"""

import pickle
import random
from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np

from goal_env._model.outcomes import Allowed, Outcomes, Slot, ask_allowed, listed_outcomes
from goal_env._support.errors import InputError

_FEWEST_CALLS, _MOST_CALLS = 64, 4096  # The slot is read again for this many pairs (s, a).
_DRAWS = (
    "slot drew random numbers, or answers differently when it is asked again. Yield every outcome "
    "with its probability instead"
)
_BY_NUMBER = "It is given an action's number, from 0 up, and not its name"


class _ActionNumber(int):
    """An action's number that refuses to be compared with text."""

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):
            raise InputError(f"the action is compared with {other!r:.60}. {_BY_NUMBER}")
        return int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self.__eq__(other) if isinstance(other, str) else int(self) != other

    __hash__ = int.__hash__


def global_generators() -> bytes:
    """Return the states of the global random generators of Python and NumPy."""
    return pickle.dumps((random.getstate(), np.random.get_state(legacy=False)))  # noqa: NPY002


def check_repeats(
    slot: Slot, allowed: Allowed | None, states: Sequence[Hashable], n_actions: int, before: bytes
) -> None:
    """Refuse a slot that draws or compares names. `before` is from `global_generators`."""
    if global_generators() != before:
        raise InputError(_DRAWS)
    n_pairs = len(states) * n_actions
    order = np.random.default_rng(0).permutation(n_pairs)
    for pair in np.resize(order, np.clip(n_pairs, _FEWEST_CALLS, _MOST_CALLS)).tolist():
        state, action = states[pair // n_actions], pair % n_actions
        first = _answer(slot, allowed, state, action)
        if _answer(slot, allowed, state, _ActionNumber(action)) != first:
            raise InputError(f"in state {state!r:.200}, with action {action}: {_DRAWS}")


def _answer(slot: Slot, allowed: Allowed | None, state: Hashable, action: int) -> list[object]:
    """Return the outcomes that can happen, or none if the action is forbidden."""
    if allowed is not None and not ask_allowed(allowed, state, action):
        return []
    return [tuple(one) for one in listed_outcomes(slot, state, action) if one[0] > 0]


def check_actions_matter(
    outcomes: Outcomes, allowed: Allowed | None, states: Sequence[Hashable], names: Sequence[str]
) -> None:
    """Refuse a slot or an `allowed` that looks a named action up in a set, and never finds it."""
    counts, *columns = outcomes.arrays()
    if len(names) < 2 or not counts.all():
        return
    action = np.repeat(np.indices(counts.shape)[1], counts.ravel())
    others = range(1, len(names))
    if all(np.array_equal(x[action == 0], x[action == a]) for a in others for x in columns):
        raise InputError(f"slot has the same outcomes for every action. {_BY_NUMBER}")
    if allowed is None:
        return
    for state in states[:_MOST_CALLS]:
        with suppress(Exception):  # A function of numbers may fail on a name in any way.
            if len({bool(allowed(state, name)) for name in names}) > 1:  # type: ignore[arg-type]
                break
    else:
        return
    raise InputError(f"allowed forbids no action by its number, but some by name. {_BY_NUMBER}")
