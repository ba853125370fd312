"""The outcomes of each state and action of a `Model`, and how a `slot` function is read."""

import math
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import compress, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from goal_env._model.identity import Numbering
from goal_env._storage.documents import MOST_ACTIONS, MOST_MODEL_STATES, MOST_OUTCOMES
from goal_env._support.errors import InputError, describe, listing, real, shown
from goal_env._support.types import Array

#: Yields (probability, next state, cost, resource) for each outcome of a state and an action, and
#: perhaps a duration after those. The resource is a number, or a dict of several by their names.
Slot: TypeAlias = Callable[
    [Any, int],
    Iterable[tuple[float, Hashable, float, Any] | tuple[float, Hashable, float, Any, float]],
]
#: Says whether an action is allowed in a state.
Allowed: TypeAlias = Callable[[Any, int], object]
#: A list of equally likely first states, or a dict of their probabilities.
Start: TypeAlias = Iterable[Hashable] | Mapping[Any, float]

MOST_RESOURCES, MOST_AMOUNTS = 32, 4 * MOST_OUTCOMES
_MOST_OF_ONE_PAIR = 2_000_000  # A slot that yields more for one state and action may never stop.
# Probabilities may miss the sum 1 by this much, in double and in single precision.
_ROUNDING, _SINGLE_ROUNDING = 1e-9, 1e-6
#: Rounding may leave a probability of 0, such as 1 - 0.9 - 0.1, this far below.
NO_CHANCE = _SINGLE_ROUNDING
_GREATEST_RATE = 1e300
_OUTCOME = "(probability, next state, cost, resource)"
TO_FORBID = ". To forbid an action, pass allowed=, or mask its cost in from_arrays"


class Outcomes(NamedTuple):
    """All the outcomes of a model, by state and within each state by action.

    `counts[s, a]` is how many state s has under action a. The other arrays have an entry for each.
    If the resources have names, `resource` has a column for each of those. `duration` is None
    unless the user gave any.
    """

    counts: Array
    probability: Array
    next_state: Array
    cost: Array
    resource: Array
    duration: Array | None = None

    def arrays(self) -> list[Array]:
        """Return the fields that it has."""
        return [values for values in self if values is not None]

    def first(self) -> Array:
        """Return where the outcomes of each pair (s, a) begin, and lastly where they all end."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    def each(self, by_pair: Array) -> Array:
        """Repeat the entries of an array indexed [s, a], once for each outcome."""
        return np.repeat(by_pair.reshape(-1, *by_pair.shape[2:]), self.counts.ravel(), axis=0)

    def mean(self, values: Array) -> Array:
        """Return the expectation of a value of each outcome, indexed [s, a].

        Where all outcomes have one value, that is returned without any rounding.
        """
        first = self.first()[:-1]
        means = np.add.reduceat((self.probability * values.T).T, first)
        least, most = np.minimum.reduceat(values, first), np.maximum.reduceat(values, first)
        return np.clip(means, least, most).reshape(self.counts.shape + values.shape[1:])


def _played(allowed: Array, states: Sequence[Hashable]) -> Array:
    """Return for each pair (s, a) the one that is played: itself, or the lowest that is allowed."""
    if not (has_any := allowed.any(axis=1)).all():
        raise InputError(f"in state {states[int(has_any.argmin())]!r:.200}, no action is allowed")
    pairs = np.arange(allowed.size).reshape(allowed.shape)
    return np.where(allowed, pairs, pairs[:, :1] + allowed.argmax(axis=1)[:, None])


def checked(outcomes: Outcomes, states: Sequence[Hashable], allowed: Array | None) -> Outcomes:
    """Refuse outcomes that are no model, naming the state and action. Rounding is taken out.

    A forbidden action is given the outcomes of the one that is played in its place. So only what
    chooses actions needs to know that it is forbidden.
    """
    played = np.arange(outcomes.counts.size)
    if allowed is not None:
        played = _played(allowed, states).ravel()
        counts = outcomes.counts.ravel()[played]
        check_limits(len(allowed), allowed.shape[1], counts.sum(), outcomes.resource[:1].size)
        rows = np.repeat(outcomes.first()[played] - (counts.cumsum() - counts), counts)
        rows += np.arange(len(rows))
        outcomes = Outcomes(
            counts.reshape(allowed.shape), *(x[rows] for x in outcomes.arrays()[1:])
        )
    counts, probability, _, cost, resource, duration = outcomes
    pair = np.repeat(np.arange(counts.size), counts.ravel())

    def refuse(number: int | np.integer, fault: str) -> InputError:
        state, action = divmod(int(played[number]), counts.shape[1])
        return InputError(f"{_where(states[state], action)}: {fault}")

    rules = [
        (probability, (probability > 0) & (probability < 2), "a probability must be from 0 to 1"),
        (cost, np.isfinite(cost), "a cost must be finite"),
        (resource, (resource >= 0) & (resource < math.inf), "a resource must be finite, from 0 up"),
    ]
    if duration is not None:
        is_time = (duration >= 0) & (duration < math.inf)
        rules.append((duration, is_time, "a duration must be finite, from 0 up"))
    for values, is_right, rule in rules:
        if not is_right.all():
            wrong = tuple(np.argwhere(~is_right)[0])
            hint = TO_FORBID if values is cost and cost[wrong] == math.inf else ""
            raise refuse(pair[wrong[0]], f"{rule}, not {values[wrong]:.12g}{hint}")
    sums, is_single, is_off = _sums(probability, pair, counts.size)
    if is_off.any():
        first = is_off.argmax()
        raise refuse(first, f"the probabilities add up to {sums[first]:.12g}, not 1")
    # Digests depend on the last digits: a model that is read again must stay exactly the same, and
    # single precision has always been scaled by the inverse.
    sums[(np.abs(sums - 1) < 1e-12) & ~is_single] = 1
    scaled = np.where(is_single[pair], probability * (1 / sums)[pair], probability / sums[pair])
    outcomes = outcomes._replace(probability=scaled)
    if duration is not None:
        _check_mean_durations(outcomes, outcomes.mean(duration).ravel(), refuse)
    return outcomes


def _check_mean_durations(
    outcomes: Outcomes, means: Array, refuse: Callable[[int, str], InputError]
) -> None:
    """Refuse an action that takes no time, or so little that its rates are beyond a float."""
    shortest = int(means.argmin())
    if means[shortest] == 0:
        raise refuse(
            shortest,
            "the action takes no time on average. An outcome may take none, but each allowed "
            "action needs a positive mean duration",
        )
    largest = max(np.abs(outcomes.cost).max(), outcomes.resource.max(initial=0), means.max())
    if largest / _GREATEST_RATE > means[shortest]:
        raise refuse(shortest, f"the mean duration {means[shortest]:g} is too short to divide by")


def with_restarts(outcomes: Outcomes, start: Array, discount: float) -> Outcomes:
    """Return the outcomes if each step leads to a first state with probability 1 − discount.

    Such a step has the mean cost and resources of its state and action.
    """
    counts, firsts = outcomes.counts, np.flatnonzero(start)
    check_limits(len(counts), counts.shape[1], int(counts.sum()) + counts.size * len(firsts))
    ends = np.repeat(outcomes.first()[1:], len(firsts))
    restarts = outcomes._replace(counts=np.full(counts.shape, len(firsts)))
    return Outcomes(
        counts + len(firsts),
        np.insert(
            discount * outcomes.probability,
            ends,
            np.tile((1 - discount) * start[firsts], counts.size),
        ),
        np.insert(outcomes.next_state, ends, np.tile(firsts, counts.size)),
        *(
            np.insert(x, ends, restarts.each(outcomes.mean(x)), axis=0)
            for x in outcomes.arrays()[3:]
        ),
    )


def _sums(
    probability: Array, distribution: Array, distributions: int
) -> tuple[Array, Array, Array]:
    """Return each distribution's sum, whether it is in single precision, and whether it misses 1
    too far.
    """
    sums = np.bincount(distribution, probability, distributions)
    is_single = (
        np.bincount(distribution, probability != probability.astype(np.float32), distributions) == 0
    )
    return sums, is_single, np.abs(sums - 1) > np.where(is_single, _SINGLE_ROUNDING, _ROUNDING)


def _where(state: object, action: int) -> str:
    return f"in state {state!r:.200}, with action {action}"


def start_distribution(start: Start) -> tuple[list[Hashable], Array]:
    """Check a model's `start`, and return the states that can come first and their
    probabilities.
    """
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
    probs = np.full(len(listed), 1 / len(listed))
    if isinstance(start, Mapping):
        probs[:] = [real(f"the probability of the start {shown(s)}", start[s]) for s in listed]
    [total], _, [is_off] = _sums(probs, np.zeros(len(listed), int), 1)
    if is_off:
        raise InputError(f"the probabilities of start add up to {total:.12g}, not 1")
    numbering = Numbering()
    indices = [numbering.state_index(state) for state in compress(listed, probs)]
    distribution = np.bincount(indices, probs[probs > 0])
    return numbering.states, distribution / math.fsum(distribution)


def _is_hashable(value: object) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


class _Resources:
    """What the outcomes spend, as it is read: all numbers, or all dicts. 0 may stand for either."""

    def __init__(self) -> None:
        self._unnamed = array("d")
        #: For each name, the numbers of the outcomes that have it, and their amounts.
        self.named: dict[str, tuple[array[int], array[float]]] = {}

    def add(self, resource: Any, *, can_happen: bool) -> None:
        """Read one outcome's. The names of one that cannot happen count too."""
        if type(resource) not in (int, float) and isinstance(resource, Mapping):
            for name, amount in resource.items():
                if name not in self.named:
                    checked_names("resource", [*self.named, name], MOST_RESOURCES)
                    self.named[name] = array("q"), array("d")
                if can_happen:
                    self.named[name][0].append(len(self._unnamed))
                    self.named[name][1].append(amount)
            resource = 0
        if can_happen:
            self._unnamed.append(resource)

    def columns(self) -> Array:
        """Return `Outcomes.resource`."""
        if not self.named:
            return np.array(self._unnamed)
        if any(self._unnamed):
            raise InputError(
                f"some outcomes name their resources, as {listing(self.named)}, and others spend a "
                "bare number: give each a dict"
            )
        check_limits(1, 1, len(self._unnamed), len(self.named))
        columns = np.zeros((len(self._unnamed), len(self.named)))
        for column, (rows, amounts) in zip(columns.T, self.named.values(), strict=True):
            column[np.array(rows)] = amounts
        return columns


def read_slot(
    slot: Slot, first_states: Iterable[Hashable], actions: int, allowed: Allowed | None
) -> tuple[list[Hashable], Outcomes, tuple[str, ...], Array | None]:
    """Return the states that can be reached, in the order in which they are found, and outcomes.

    After those come the names of the resources, and whether each pair [s, a] is allowed.
    """
    numbering, resources, flags = Numbering(first_states), _Resources(), bytearray()
    states = numbering.states
    fields = len(getattr(states[0], "_fields", ()))
    counts, next_states = array("q"), array("q")
    probabilities, costs = array("d"), array("d")
    timed, durations = array("q"), array("d")  # These are of the outcomes that give a duration.
    for state in states:  # The list grows as new states are found.
        for action in range(actions):
            before = len(costs)
            flags.append(allowed is None or ask_allowed(allowed, state, action))
            for outcome in listed_outcomes(slot, state, action) if flags[-1] else ():
                try:
                    probability, next_state, cost, resource, *duration = outcome
                    if -NO_CHANCE <= probability <= 0:
                        resources.add(resource, can_happen=False)
                        continue
                    if duration:
                        timed.append(len(costs))
                        durations.append(*duration)
                    probabilities.append(probability)
                    costs.append(cost)
                    resources.add(resource, can_happen=True)
                    known, index = len(states), numbering.state_index(next_state)
                except InputError as error:
                    raise InputError(f"{_where(state, action)}: {error}") from None
                except (TypeError, ValueError, OverflowError):
                    raise InputError(
                        f"{_where(state, action)}: an outcome must be {_OUTCOME}, with a hashable "
                        f"state and three numbers, not {outcome!r:.200}. Several resources go in a "
                        "dict, and a fifth entry is the duration"
                    ) from None
                if index == known and type(next_state) is tuple and len(next_state) == fields > 0:
                    states[index] = type(states[0])(*next_state)
                    numbering.state_index(states[index])
                next_states.append(index)
            counts.append(len(costs) - before)
        if len(states) > MOST_MODEL_STATES or len(costs) > MOST_OUTCOMES:
            raise InputError(
                f"the model is past the limits of {MOST_MODEL_STATES:,} states and "
                f"{MOST_OUTCOMES:,} outcomes. The last state found is {states[-1]!r:.200}: does a "
                "counter in it lack a cap?"
            )
    counted = np.array(counts).reshape(-1, actions)
    columns = *map(np.array, (probabilities, next_states, costs)), resources.columns()
    table = None if allowed is None else np.array(flags, bool).reshape(counted.shape)
    outcomes = Outcomes(counted, *columns)
    if timed:
        each = np.ones(len(costs))
        each[np.array(timed)] = durations
        outcomes = outcomes._replace(duration=each)
    return states, outcomes, tuple(resources.named), table


def checked_names(what: str, names: Iterable[object], most: int) -> tuple[str, ...]:
    """Check the names of a model's resources or actions."""
    names = tuple(names)
    for name in names:
        if not isinstance(name, str) or not name:
            raise InputError(f"the name of each {what} must be text, not {shown(name)}")
    if len(set(names)) < len(names):
        raise InputError(f"each {what} needs a name of its own, unlike {listing(names)}")
    if len(names) > most:
        raise InputError(f"a model may have {most:,} {what}s, and this has {listing(names)}")
    return tuple(map(str, names))


def ask_allowed(allowed: Allowed, state: Hashable, action: int) -> bool:
    try:
        answer = allowed(state, action)
    except Exception as error:  # The user's code may raise anything.
        raise InputError(f"{_where(state, action)}: allowed raised {describe(error)}") from error
    if not isinstance(answer, int | float | np.bool_ | np.number):
        raise InputError(
            f"{_where(state, action)}: allowed returned {shown(answer)}, and not True or False"
        )
    return bool(answer)


def listed_outcomes(slot: Slot, state: Hashable, action: int) -> list[Any]:
    """Return what the user's function yields for one state and action."""
    try:
        given = slot(state, action)
        if given is not None:
            listed = list(islice(given, _MOST_OF_ONE_PAIR))
    except Exception as error:  # The user's code may raise anything.
        raise InputError(f"{_where(state, action)}: slot raised {describe(error)}") from error
    if given is None:
        raise InputError(f"{_where(state, action)}: slot returned None, and must yield {_OUTCOME}")
    if len(listed) == _MOST_OF_ONE_PAIR:
        raise InputError(
            f"{_where(state, action)}: slot yields outcomes without end, of which the last was "
            f"{listed[-1]!r:.200}"
        )
    return listed


def check_limits(states: int, actions: int, outcomes: int, resources: int = 1) -> None:
    """Refuse a model that is past the size limits."""
    if outcomes <= MOST_OUTCOMES and outcomes * resources > MOST_AMOUNTS:
        raise InputError(
            f"a model of {outcomes:,} outcomes and {resources} resources is past the limit of "
            f"{MOST_AMOUNTS:,} amounts"
        )
    if states > MOST_MODEL_STATES or actions > MOST_ACTIONS or outcomes > MOST_OUTCOMES:
        raise InputError(
            f"a model of {states:,} states, {actions:,} actions and {outcomes:,} outcomes is past "
            f"the limits of {MOST_MODEL_STATES:,}, {MOST_ACTIONS:,} and {MOST_OUTCOMES:,}"
        )
