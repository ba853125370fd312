"""A link's optional parts: an age that weighs the cost, a channel with memory, and a battery."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, dataclass, fields
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

from goal_env._markov.chains import long_run
from goal_env._support.errors import InputError, real, shown, unknown, whole
from goal_env._support.matrices import as_matrix, frozen, stochastic
from goal_env._support.types import Array, Record

AGES = ("information", "incorrect", "consecutive")
PENALTIES = {"linear": 1, "quadratic": 2}  # powers of the age
KNOWN = ("last", "current")  # which of the channel's states the sender may see
_LARGEST = 10**6  # cap or capacity; single precision still tells such neighbours apart


class _Part:
    """A part is immutable, and equal to any other of its class with the same values."""

    __dataclass_fields__: ClassVar[dict[str, Field[object]]]  # Each part is a dataclass.

    def as_dict(self) -> Record:
        """Return the arguments as lists, numbers and text, as a scenario file has them."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Part):
            return False
        return type(other) is type(self) and self.as_dict() == other.as_dict()

    def __hash__(self) -> int:
        return hash(str(self))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


@dataclass(frozen=True, init=False, eq=False)
class Age(_Part):
    """An age Δ, whose penalty f(Δ) multiplies each slot's cost.

    Args:
        kind: "information" counts the slots since the last delivery; "incorrect" those for which
            the estimate has been wrong; "consecutive" those for which it has been wrong about the
            same state of the source.
        cap: where the age saturates. It is part of the model: a low cap rewards giving up.
        penalty: f. "linear", "quadratic", a list over the ages 0 to `cap`, a function of the age
            (stored as that list), or an array indexed [source, estimate, age].

    Example:
        >>> link = goal_env.load_scenario("slow", age=goal_env.Age("incorrect", cap=20))
        >>> goal_env.solve(link).policy.shape
        (4, 4, 21)
    """

    kind: str
    cap: int
    penalty: str | Array = "linear"

    def __init__(
        self, kind: str, cap: int, penalty: str | ArrayLike | Callable[[int], float] = "linear"
    ) -> None:
        if not isinstance(kind, str) or kind not in AGES:
            raise unknown("age.kind", kind, AGES)
        cap = whole("age.cap", cap, 1, _LARGEST)
        vars(self).update(kind=kind, cap=cap, penalty=_checked_penalty(penalty, cap))

    @cached_property
    def _weights(self) -> Array:
        if isinstance(self.penalty, str):
            return frozen(np.arange(self.cap + 1.0) ** PENALTIES[self.penalty])
        return self.penalty

    def __str__(self) -> str:
        shape = self.penalty if isinstance(self.penalty, str) else "own penalty"
        return f"{self.kind}, cap {self.cap}, {shape}"


def least_age(age: Age) -> int:
    """Return the age just after a delivery that is still right."""
    return int(age.kind == "information")


def penalty_table(age: Age) -> Array:
    """Return the penalty f for each age, along a last axis."""
    return age._weights


def _checked_penalty(penalty: str | ArrayLike | Callable[[int], float], cap: int) -> str | Array:
    """Return a penalty as the name of a known one, or else as an array over the ages."""
    if isinstance(penalty, str):
        if penalty not in PENALTIES:
            raise unknown("age.penalty", penalty, PENALTIES)
        return penalty
    if callable(penalty):
        penalty = [_penalty_at(penalty, age) for age in range(cap + 1)]
    values = _finite_numbers("age.penalty", penalty)
    if values.ndim not in (1, 3) or values.shape[-1] != cap + 1:
        raise InputError(
            f"age.penalty needs an entry for each age from 0 to the cap, so the shape "
            f"({cap + 1},) or (n, n, {cap + 1}), not {values.shape}"
        )
    if (values < 0).any():
        raise InputError(f"age.penalty cannot be negative, but has {values.min():g}")
    return frozen(values)


def _penalty_at(function: Callable[[int], float], age: int) -> float:
    """Call the user's penalty function at one age, and check what it returns."""
    try:
        value = function(age)
    except (ArithmeticError, ValueError, TypeError, LookupError) as error:
        raise InputError(f"age.penalty fails at age {age}: {error}") from error
    return real(f"age.penalty at age {age}", int(value) if isinstance(value, bool) else value)


def _finite_numbers(name: str, values: ArrayLike) -> Array:
    """Check an array of finite numbers, and return it as floats."""
    try:
        raw = np.asarray(values)
        if raw.dtype.kind not in "iuf" or np.ma.is_masked(values):
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers, not {shown(values)}") from None
    if not np.isfinite(raw).all():
        raise InputError(f"{name} must be finite, but has {raw[~np.isfinite(raw)][0]}")
    return raw.astype(float) + 0.0  # no −0.0


@dataclass(frozen=True, init=False, eq=False)
class Channel(_Part):
    """A channel whose state S is a Markov chain, such as Gilbert and Elliott's good and bad.

    Args:
        transition: Q[s, t], the probability that the channel steps from s to t. It must be
            irreducible and aperiodic.
        success_prob: for each state, the probability that a packet gets through.
        known: "last" if the sender sees the state that the channel had in the slot before, and
            "current" if it sees the one that its packet will meet.

    Example:
        >>> channel = goal_env.Channel([[0.9, 0.1], [0.3, 0.7]], success_prob=[0.9, 0.2])
        >>> link = goal_env.load_scenario("slow", channel=channel)
        >>> goal_env.solve(link).policy.shape
        (4, 4, 2)
    """

    transition: Array
    success_prob: Array
    known: str = "last"

    def __init__(self, transition: ArrayLike, success_prob: ArrayLike, known: str = "last") -> None:
        matrix = as_matrix("channel.transition", transition).values
        matrix = stochastic("channel.transition", matrix, tuple(map(str, range(len(matrix)))))
        period = chain_period(matrix)
        if period > 1:
            raise InputError(f"channel.transition must be aperiodic, but has period {period}")
        success = _finite_numbers("channel.success_prob", success_prob)
        if success.shape != (len(matrix),):
            raise InputError(
                f"channel.success_prob needs one probability for each of the channel's "
                f"{len(matrix)} states, not {shown(success_prob)}"
            )
        for value in success:
            real("channel.success_prob", value, 0, 1)
        if not isinstance(known, str) or known not in KNOWN:
            raise unknown("channel.known", known, KNOWN)
        vars(self).update(
            transition=frozen(matrix + 0.0), success_prob=frozen(success), known=known
        )

    @cached_property
    def stationary(self) -> Array:
        """The channel's stationary distribution."""
        size = len(self.transition)
        return frozen(long_run(self.transition, np.full(size, 1 / size)))

    def __str__(self) -> str:
        mean = self.stationary @ self.success_prob
        return f"{len(self.transition)} states, mean success {mean:.3g}, {self.known} state known"


def chain_period(transition: Array) -> int:
    """Return the period of an irreducible chain."""
    graph = sparse.csr_array(transition > 0)
    depth = csgraph.shortest_path(graph, unweighted=True, indices=0).astype(int)
    rows, cols = graph.nonzero()
    return math.gcd(*np.unique(depth[rows] + 1 - depth[cols]).tolist())


@dataclass(frozen=True, init=False, eq=False)
class Battery(_Part):
    """A battery that starts full. Each sample takes a unit, and with none left nothing is sent.

    Args:
        capacity: the most units that it holds.
        harvest_prob: the probability that a unit arrives in a slot; above 0.

    Example:
        >>> link = goal_env.load_scenario("slow", battery=goal_env.Battery(3, harvest_prob=0.2))
        >>> goal_env.solve(link).policy.shape
        (4, 4, 4)
    """

    capacity: int
    harvest_prob: float

    def __init__(self, capacity: int, harvest_prob: float) -> None:
        vars(self).update(
            capacity=whole("battery.capacity", capacity, 1, _LARGEST),
            harvest_prob=real("battery.harvest_prob", harvest_prob, 0, 1, above=True),
        )

    def __str__(self) -> str:
        return f"capacity {self.capacity}, harvest {self.harvest_prob:g}"


#: The class of each optional part, by the name of its argument to `Scenario`.
PARTS: dict[str, type[Age | Channel | Battery]] = {
    "age": Age,
    "channel": Channel,
    "battery": Battery,
}
Part = TypeVar("Part", Age, Channel, Battery)


def as_part(cls: type[Part], given: Part | Mapping[str, object] | None) -> Part | None:
    """Return a part, given either itself or a dict of its arguments."""
    if given is None or isinstance(given, cls):
        return given
    name = cls.__name__.lower()
    keys = {field.name: field for field in fields(cls)}
    if not isinstance(given, Mapping):
        raise InputError(
            f"{name} must be goal_env.{cls.__name__}({', '.join(keys)}) or a table with those "
            f"keys, not {shown(given)}"
        )
    for key in given:
        if key not in keys:
            raise unknown(f"key of {name}", key, keys)
    for key, field in keys.items():
        if key not in given and field.default is MISSING:
            raise InputError(f"the key {name}.{key} is missing")
    arguments: Record = dict(given)
    return cls(**arguments)
