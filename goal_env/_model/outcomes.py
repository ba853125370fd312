"""The outcomes of each state and action of a `Model`, and how a `slot` function is read."""

import inspect
import math
import pickle
import random
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import compress, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from goal_env._errors import InputError, describe, real, shown
from goal_env._model.identity import Numbering
from goal_env._storage.sizes import MOST_ACTIONS, MOST_MODEL_STATES, MOST_OUTCOMES
from goal_env._types import Array

#: Yields (probability, next state, cost, resource) for each outcome of a state and an action.
Slot: TypeAlias = Callable[[Any, int], Iterable[tuple[float, Hashable, float, float]]]
#: A list of equally likely first states, or a dict of their probabilities.
Start: TypeAlias = Iterable[Hashable] | Mapping[Any, float]

_MOST_OF_ONE_PAIR = 2_000_000  # A slot that yields more for one state and action may never stop.
# Probabilities may miss the sum 1 by this much, in double and in single precision.
_ROUNDING, _SINGLE_ROUNDING = 1e-9, 1e-6
#: Rounding may leave a probability of 0, such as 1 - 0.9 - 0.1, this far below.
NO_CHANCE = _SINGLE_ROUNDING
_OUTCOME = "(probability, next state, cost, resource)"
TO_FORBID = ". To forbid an action, let it do what action 0 does, at the same cost and resource"


class Outcomes(NamedTuple):
    """All the outcomes of a model, by state and within each state by action.

    `counts[s, a]` is how many state s has under action a. The other arrays have an entry for each.
    """

    counts: Array
    probability: Array
    next_state: Array
    cost: Array
    resource: Array

    def first(self) -> Array:
        """Return where the outcomes of each pair (s, a) begin, and lastly where they all end."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    def each(self, by_pair: Array) -> Array:
        """Repeat the entries of an array indexed [s, a], once for each outcome."""
        return np.repeat(by_pair.ravel(), self.counts.ravel())

    def mean(self, values: Array) -> Array:
        """Return the expectation of a value of each outcome, indexed [s, a].

        Where all outcomes have one value, that is returned without any rounding.
        """
        first = self.first()[:-1]
        means = np.add.reduceat(self.probability * values, first)
        least, most = np.minimum.reduceat(values, first), np.maximum.reduceat(values, first)
        return np.clip(means, least, most).reshape(self.counts.shape)


def checked(outcomes: Outcomes, states: Sequence[Hashable]) -> Outcomes:
    """Refuse outcomes that are no model, naming the state and action. Rounding is taken out."""
    counts, probability, _, cost, resource = outcomes
    pair = outcomes.each(np.arange(counts.size))

    def refuse(number: int | np.integer, fault: str) -> InputError:
        state, action = divmod(int(number), counts.shape[1])
        return InputError(f"{_place(states[state], action)}: {fault}")

    is_free = (resource == 0) | (pair % counts.shape[1] > 0)
    for values, is_right, rule in (
        (probability, (probability > 0) & (probability < 2), "a probability must be from 0 to 1"),
        (cost, np.isfinite(cost), "a cost must be finite"),
        (resource, (resource >= 0) & (resource < math.inf), "a resource must be finite, from 0 up"),
        (resource, is_free, "action 0 must spend nothing, so its resource must be 0"),
    ):
        if not is_right.all():
            wrong = is_right.argmin()
            hint = TO_FORBID if values is cost and cost[wrong] == math.inf else ""
            raise refuse(pair[wrong], f"{rule}, not {values[wrong]:.12g}{hint}")
    sums, is_single, is_off = _sums(probability, pair, counts.size)
    if is_off.any():
        wrong = is_off.argmax()
        raise refuse(wrong, f"the probabilities add up to {sums[wrong]:.12g}, not 1")
    # Digests depend on the last digits: a model that is read again must stay exactly the same, and
    # single precision has always been scaled by the inverse.
    sums[(np.abs(sums - 1) < 1e-12) & ~is_single] = 1
    scaled = np.where(is_single[pair], probability * (1 / sums)[pair], probability / sums[pair])
    return outcomes._replace(probability=scaled)


def _sums(probability: Array, law: Array, laws: int) -> tuple[Array, Array, Array]:
    """Return each law's sum, whether it is in single precision, and whether it misses 1 too far."""
    sums = np.bincount(law, probability, laws)
    is_single = np.bincount(law, probability != probability.astype(np.float32), laws) == 0
    return sums, is_single, np.abs(sums - 1) > np.where(is_single, _SINGLE_ROUNDING, _ROUNDING)


def _place(state: object, action: int) -> str:
    return f"in state {state!r:.200}, with action {action}"


def start_law(start: Start) -> tuple[list[Hashable], Array]:
    """Check a model's `start`, and return the states that can come first and their chances."""
    is_one_state = isinstance(start, str | bytes) or hasattr(start, "_fields")
    if type(start) is tuple:  # Only a tuple of tuples is surely a list of states.
        is_one_state = not all(isinstance(part, tuple) for part in start)
    if is_one_state or not isinstance(start, Iterable):
        raise InputError(
            f"start must be a list of states or a dict of their probabilities, as in "
            f"start=[{shown(start)}]"
        )
    # A set's order differs from one process to the next, and would renumber the states.
    listed = sorted(start, key=repr) if isinstance(start, set | frozenset) else list(start)
    if not listed:
        raise InputError("start must have at least one state")
    for state in listed:
        if not _is_hashable(state):
            raise InputError(f"a state must be hashable, as a tuple is, not {shown(state)}")
    chances = np.full(len(listed), 1 / len(listed))
    if isinstance(start, Mapping):
        chances[:] = [real(f"the probability of the start {shown(s)}", start[s]) for s in listed]
    [total], _, [is_off] = _sums(chances, np.zeros(len(listed), int), 1)
    if is_off:
        raise InputError(f"the probabilities of start add up to {total:.12g}, not 1")
    numbering = Numbering()
    places = [numbering.place(state) for state in compress(listed, chances)]
    law = np.bincount(places, chances[chances > 0])
    return numbering.states, law / math.fsum(law)


def _is_hashable(value: object) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def read_slot(
    slot: Slot, first_states: Iterable[Hashable], actions: int
) -> tuple[list[Hashable], Outcomes]:
    """Return the states that can be reached, in the order in which they are found, and outcomes."""
    numbering = Numbering(first_states)
    states = numbering.states
    fields = len(getattr(states[0], "_fields", ()))
    counts, next_states = array("q"), array("q")
    probabilities, costs, resources = array("d"), array("d"), array("d")
    for state in states:  # The list grows as new states are found.
        for action in range(actions):
            before = len(costs)
            for outcome in _listed(slot, state, action):
                try:
                    probability, next_state, cost, resource = outcome
                    if -NO_CHANCE <= probability <= 0:
                        continue
                    probabilities.append(probability)
                    costs.append(cost)
                    resources.append(resource)
                    known, place = len(states), numbering.place(next_state)
                except InputError as error:
                    raise InputError(f"{_place(state, action)}: {error}") from None
                except (TypeError, ValueError, OverflowError):
                    raise InputError(
                        f"{_place(state, action)}: an outcome must be {_OUTCOME}, with a hashable "
                        f"state and three numbers, not {outcome!r:.200}"
                    ) from None
                if place == known and type(next_state) is tuple and len(next_state) == fields > 0:
                    states[place] = type(states[0])(*next_state)
                    numbering.place(states[place])
                next_states.append(place)
            counts.append(len(costs) - before)
        if len(states) > MOST_MODEL_STATES or len(costs) > MOST_OUTCOMES:
            raise InputError(
                f"the model is past the limits of {MOST_MODEL_STATES:,} states and "
                f"{MOST_OUTCOMES:,} outcomes. The last state found is {states[-1]!r:.200}: does a "
                "counter in it lack a cap?"
            )
    columns = map(np.array, (probabilities, next_states, costs, resources))
    return states, Outcomes(np.array(counts).reshape(-1, actions), *columns)


def draws_so_far(slot: Slot) -> bytes:
    """Return the states of the global random generators, and of those that `slot` refers to."""
    near: list[object] = []
    with suppress(TypeError, ValueError):
        variables = inspect.getclosurevars(slot)
        near = [*variables.nonlocals.values(), *variables.globals.values()]
    own = [
        one
        for one in near
        if type(one) in (random.Random, np.random.RandomState, np.random.Generator)
    ]
    return pickle.dumps((random.getstate(), np.random.get_state(legacy=False), own))  # noqa: NPY002


def _listed(slot: Slot, state: Hashable, action: int) -> list[Any]:
    """Return what the user's function yields for one state and action."""
    try:
        given = slot(state, action)
        if given is not None:
            listed = list(islice(given, _MOST_OF_ONE_PAIR))
    except Exception as error:  # The user's code may raise anything.
        raise InputError(f"{_place(state, action)}: slot raised {describe(error)}") from error
    if given is None:
        raise InputError(f"{_place(state, action)}: slot returned None, and must yield {_OUTCOME}")
    if len(listed) == _MOST_OF_ONE_PAIR:
        raise InputError(
            f"{_place(state, action)}: slot yields outcomes without end, of which the last was "
            f"{listed[-1]!r:.200}"
        )
    return listed


def check_limits(states: int, actions: int, outcomes: int) -> None:
    """Refuse a model that is past the size limits."""
    if states > MOST_MODEL_STATES or actions > MOST_ACTIONS or outcomes > MOST_OUTCOMES:
        raise InputError(
            f"a model of {states:,} states, {actions:,} actions and {outcomes:,} outcomes is past "
            f"the limits of {MOST_MODEL_STATES:,}, {MOST_ACTIONS:,} and {MOST_OUTCOMES:,}"
        )
