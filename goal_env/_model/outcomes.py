"""The outcomes of each state and action of a `Model`, read from a `slot` function or arrays."""

import inspect
import math
import pickle
import random
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from goal_env._errors import InputError, describe, real, shown
from goal_env._types import Array

#: Yields (probability, next state, cost, resource) for each outcome of a state and an action.
Slot: TypeAlias = Callable[[Any, int], Iterable[tuple[float, Hashable, float, float]]]
#: A list of equally likely first states, or a dict of their probabilities.
Start: TypeAlias = Iterable[Hashable] | Mapping[Any, float]

MOST_STATES, MOST_ACTIONS, MOST_OUTCOMES = 500_000, 10_000, 20_000_000
_MOST_OF_ONE_PAIR = 2_000_000  # A slot that yields more for one state and action may never stop.
_ROUNDING = 1e-9  # Probabilities may miss the sum 1 by this much.
_NO_CHANCE = 1e-14  # Rounding may leave a probability of 0, such as 1 - 0.9 - 0.1, this far below.
_OUTCOME = "(probability, next state, cost, resource)"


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
            raise refuse(pair[wrong], f"{rule}, not {values[wrong]:.12g}")
    sums = np.bincount(pair, probability, counts.size)
    if (is_off := np.abs(sums - 1) > _ROUNDING).any():
        wrong = is_off.argmax()
        raise refuse(wrong, f"the probabilities add up to {sums[wrong]:.12g}, not 1")
    sums[np.abs(sums - 1) < 1e-12] = 1  # So a model that is read again stays exactly the same.
    return outcomes._replace(probability=probability / sums[pair])


def _place(state: object, action: int) -> str:
    return f"in state {state!r:.200}, with action {action}"


def start_law(start: Start) -> dict[Hashable, float]:
    """Check a model's `start`, and return the probability of each state that can come first."""
    is_one_state = isinstance(start, str | bytes) or hasattr(start, "_fields")
    if type(start) is tuple:  # Only a tuple of tuples is surely a list of states.
        is_one_state = not all(isinstance(part, tuple) for part in start)
    if is_one_state or not isinstance(start, Iterable):
        raise InputError(
            f"start must be a list of states or a dict of their probabilities, as in "
            f"start=[{shown(start)}]"
        )
    law: dict[Hashable, float] = {}
    if isinstance(start, Mapping):
        law = {s: real(f"the probability of the start {shown(s)}", p) for s, p in start.items()}
    else:
        # A set's order differs from one process to the next, and would renumber the states.
        listed = sorted(start, key=repr) if isinstance(start, set | frozenset) else list(start)
        for state in listed:
            if not _is_hashable(state):
                raise InputError(f"a state must be hashable, as a tuple is, not {shown(state)}")
            law[state] = law.get(state, 0.0) + 1 / len(listed)
    if not law:
        raise InputError("start must have at least one state")
    if abs((total := math.fsum(law.values())) - 1) > _ROUNDING:
        raise InputError(f"the probabilities of start add up to {total:.12g}, not 1")
    return {state: chance / total for state, chance in law.items() if chance > 0}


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
    states = list(first_states)
    places = {state: place for place, state in enumerate(states)}
    fields = getattr(states[0], "_fields", ())
    counts, next_states = array("q"), array("q")
    probabilities, costs, resources = array("d"), array("d"), array("d")
    for state in states:  # The list grows as new states are found.
        for action in range(actions):
            before = len(costs)
            for outcome in _listed(slot, state, action):
                try:
                    probability, next_state, cost, resource = outcome
                    if -_NO_CHANCE <= probability <= 0:
                        continue
                    probabilities.append(probability)
                    costs.append(cost)
                    resources.append(resource)
                    place = places.setdefault(next_state, len(states))
                except (TypeError, ValueError, OverflowError):
                    raise InputError(
                        f"{_place(state, action)}: an outcome must be {_OUTCOME}, with a hashable "
                        f"state and three numbers, not {outcome!r:.200}"
                    ) from None
                if place == len(states):
                    is_unnamed = type(next_state) is tuple and len(next_state) == len(fields) > 0
                    states.append(type(states[0])(*next_state) if is_unnamed else next_state)
                next_states.append(place)
            counts.append(len(costs) - before)
        if len(states) > MOST_STATES or len(costs) > MOST_OUTCOMES:
            raise InputError(
                f"the model is past the limits of {MOST_STATES:,} states and {MOST_OUTCOMES:,} "
                f"outcomes. The last state found is {states[-1]!r:.200}: does a counter in it lack "
                "a cap?"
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


def read_arrays(transition: Iterable[ArrayLike], cost: ArrayLike, resource: ArrayLike) -> Outcomes:
    """Return the outcomes of matrices `transition[a][s, s']`, with costs indexed [s, a]."""
    costs, resources = _by_pair("cost", cost), _by_pair("resource", resource)
    size, actions = costs.shape
    if resources.shape != costs.shape:
        raise InputError(
            f"resource must have the shape of cost, {costs.shape}, not {resources.shape}"
        )
    wanted = f"transition must have a {size} × {size} matrix for each of cost's {actions} actions"
    try:
        matrices: list[Any] = [
            one if sparse.issparse(one) else np.asarray(one) for one in transition
        ]
        shapes = [one.shape for one in matrices]
        if shapes != [(size, size)] * actions:
            raise InputError(f"{wanted}, not {len(shapes)} of the shapes {sorted(set(shapes))}")
        by_action = sparse.vstack([_in_double_precision(one) for one in matrices], format="csr")
    except (TypeError, ValueError) as error:
        raise error if isinstance(error, InputError) else InputError(wanted) from None
    rows = by_action[np.arange(size * actions).reshape(actions, size).T.ravel()]
    rows.sum_duplicates()
    rows.eliminate_zeros()
    check_limits(size, actions, rows.nnz)
    counts = np.diff(rows.indptr).astype(np.int64)
    each = (np.repeat(values.ravel(), counts) for values in (costs, resources))
    return Outcomes(counts.reshape(size, actions), rows.data, rows.indices.astype(np.int64), *each)


def check_limits(states: int, actions: int, outcomes: int) -> None:
    """Refuse a model that is past the size limits."""
    if states > MOST_STATES or actions > MOST_ACTIONS or outcomes > MOST_OUTCOMES:
        raise InputError(
            f"a model of {states:,} states, {actions:,} actions and {outcomes:,} outcomes is past "
            f"the limits of {MOST_STATES:,}, {MOST_ACTIONS:,} and {MOST_OUTCOMES:,}"
        )


def _in_double_precision(matrix: Any) -> sparse.csr_array:
    """Return a sparse matrix. Rows in single precision are freed of that precision's rounding."""
    rows = sparse.csr_array(matrix, dtype=float)
    if matrix.dtype != np.float32:
        return rows
    sums = rows.sum(axis=1)
    return sparse.diags_array(1 / np.where(np.abs(sums - 1) < 1e-6, sums, 1)) @ rows


def _by_pair(name: str, values: ArrayLike) -> Array:
    try:
        table = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {shown(values)}") from None
    if table.ndim != 2 or not table.size:
        raise InputError(f"{name} must be indexed [state, action], not of shape {table.shape}")
    return table
