"""A scenario: the source, the costs, the channel, the budget, and any optional parts."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from goal_env._core.load import load_tabular
from goal_env._link.parts import PARTS, Age, Battery, Channel, as_part
from goal_env._link.receiver import RECEIVER_OPTIONS, Receiver
from goal_env._link.state import LinkSpace, SampleSpace
from goal_env._markov.chains import long_run
from goal_env._markov.threads import one_thread
from goal_env._model.model import Model
from goal_env._support.errors import InputError, real, unknown, whole
from goal_env._support.matrices import (
    aligned,
    as_labels,
    as_matrix,
    frozen,
    is_numbering,
    positions,
    stochastic,
)
from goal_env._support.notebook import html_matrix, paragraph
from goal_env._support.types import Array, Record

_DEFAULT_SUCCESS_PROB = 0.8


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenario:
    """One remote actuation problem. It is immutable, and equal to any other with the same values.

    Args:
        transition: P[i, k], the probability that the source steps from i to k. A list, an array,
            a SciPy sparse matrix or a data frame. Every state must be reachable from every other.
        cost: C[i, j], the cost of acting on estimate j while the source is at i.
        success_prob: p, the probability that a packet gets through; by default 0.8. With a
            `channel` it is left out, and reads None.
        budget: c_max, the most that sending may cost per slot in the long run.
        sample_cost: c, the cost of sending once.
        delay: with 1 a slot costs C[X', X̂'], as in the paper; with 0 it costs C[X, X̂'].
        labels: the names of the states. By default those of a data frame, or "0", "1", ...
            Labelled matrices are matched by name.
        age, channel, battery: the optional parts, as `Age`, `Channel` and `Battery` or as dicts
            of their arguments.
        mode: with "push" the sender decides, and sees the source. With "pull" the receiver
            decides when to ask, and knows only its last sample and that sample's age.
        receiver: "hold" acts on the last sample. "guess" acts on the estimate with the least
            expected cost, given that sample and its age.

    Example:
        >>> link = goal_env.Scenario([[0.9, 0.1], [0.3, 0.7]], cost=[[0, 1], [5, 0]], budget=0.1)
        >>> link.n_states, link.replace(budget=0.3).budget
        (2, 0.3)
    """

    transition: Array
    cost: Array
    success_prob: float | None
    budget: float
    sample_cost: float
    delay: int
    labels: tuple[str, ...]
    age: Age | None
    channel: Channel | None
    battery: Battery | None
    mode: str
    receiver: str

    def __init__(
        self,
        transition: ArrayLike,
        cost: ArrayLike,
        success_prob: float | None = None,
        budget: float = 0.2,
        sample_cost: float = 1.0,
        delay: int = 1,
        labels: Iterable[object] | None = None,
        age: Age | Mapping[str, object] | None = None,
        channel: Channel | Mapping[str, object] | None = None,
        battery: Battery | Mapping[str, object] | None = None,
        mode: str = "push",
        receiver: str = "hold",
    ) -> None:
        transition, cost, labels = _checked_matrices(transition, cost, labels)
        age, channel = as_part(Age, age), as_part(Channel, channel)
        _check_penalty(age, cost)
        vars(self).update(
            transition=frozen(transition),
            cost=frozen(cost),
            success_prob=_checked_success_prob(success_prob, channel),
            budget=real("budget", budget),
            sample_cost=real("sample_cost", sample_cost, above=True),
            delay=whole("delay", delay, 0, 1),
            labels=labels,
            age=age,
            channel=channel,
            battery=as_part(Battery, battery),
            mode=_checked_option("mode", mode),
            receiver=_checked_option("receiver", receiver),
        )
        vars(self).update(_receiver=_checked_receiver(self))

    @property
    def n_states(self) -> int:
        """The number of states of the source."""
        return len(self.transition)

    @cached_property
    def stationary(self) -> Array:
        """μ, the stationary distribution of the source."""
        with one_thread():
            return frozen(long_run(self.transition, np.full(self.n_states, 1 / self.n_states)))

    def to_model(self) -> Model:
        """Return the same problem as a `Model`, whose arrays other solvers can take.

        Its states are named tuples of the policy table's axes, for those that can be reached. Each
        outcome has the mean cost of its state and action, so all long-run averages are the same.
        """
        return load_tabular(self).as_model()  # type: ignore[attr-defined]

    def replace(self, **changes: object) -> Scenario:
        """Return a scenario like this one, with some arguments changed.

        A channel displaces `success_prob`, so give that when you remove one. A source with another
        number of states does not keep the old labels.
        """
        check_keys(changes)
        if changes.get("channel") is not None:
            changes.setdefault("success_prob", None)
        elif "channel" in changes and self.channel and changes.get("success_prob") is None:
            mean = self.channel.stationary @ self.channel.success_prob
            raise InputError(
                "without its channel the link needs a success_prob: give that too. "
                f"The channel's mean is {mean:.6g}"
            )
        if not changes:
            return self
        arguments: Record = {key: getattr(self, key) for key in KEYS} | changes
        if "transition" in changes:
            source = as_matrix("transition", arguments["transition"])
            arguments["transition"] = source
            if len(source.values) != self.n_states:
                arguments["labels"] = changes.get("labels")
        return Scenario(**arguments)

    @cached_property
    def _parts(self) -> dict[str, Age | Channel | Battery]:
        return {name: getattr(self, name) for name in PARTS if getattr(self, name) is not None}

    @cached_property
    def _field_sizes(self) -> dict[str, int]:
        sizes = {"source": self.n_states, "estimate": self.n_states}
        if receiver := receiver_of(self):
            sizes |= {"sample": self.n_states, "sample_age": receiver.cap + 1}
        if self.age is not None:
            sizes["age"] = self.age.cap + 1
        if self.channel is not None:
            sizes["channel"] = len(self.channel.transition)
        if self.battery is not None:
            sizes["battery"] = self.battery.capacity + 1
        return sizes

    @cached_property
    def _space(self) -> LinkSpace:
        sizes = seen_sizes(self)
        if receiver := receiver_of(self):
            del sizes["estimate"]
            return SampleSpace(sizes, receiver.estimates)
        return LinkSpace(sizes)

    @cached_property
    def _digest(self) -> str:
        values = [getattr(self, key) for key in (*SETTINGS, "labels")]
        values += [{name: part.as_dict()} for name, part in self._parts.items()]
        values += [{name: value} for name, value in options_of(self).items()]
        rest = json.dumps(values).encode()
        matrices = np.array([self.transition, self.cost], dtype="<f8") + 0.0  # no −0.0
        return hashlib.sha256(matrices.tobytes() + rest).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Scenario, tuple(getattr(self, key) for key in KEYS)

    def __deepcopy__(self, memo: dict[int, object]) -> Scenario:
        return self

    def __repr__(self) -> str:
        shown = [f"{key}={value!r}" for key, value in (_settings(self) | options_of(self)).items()]
        shown += [f"{name}=({part})" for name, part in self._parts.items()]
        return f"<Scenario: {self.n_states} states, {', '.join(shown)}>"

    def _repr_html_(self) -> str:
        labels = self.labels or ()
        return (
            paragraph(repr(self)[1:-1])
            + html_matrix("transition, by [state, next state]", labels, self.transition)
            + html_matrix("cost, by [source, estimate]", labels, self.cost)
        )


#: The names of all the arguments of `Scenario`, and of those that are single numbers.
KEYS = tuple(field.name for field in fields(Scenario))
SETTINGS = ("success_prob", "budget", "sample_cost", "delay")
#: The arguments that a summary has in words, and only where they differ from the default.
VARIATIONS = (*RECEIVER_OPTIONS, *PARTS)


def parts_of(scenario: Scenario) -> dict[str, Age | Channel | Battery]:
    """Return the optional parts that the scenario has, by name. A plain link has none."""
    return scenario._parts


def options_of(scenario: Scenario) -> dict[str, str]:
    """Return `mode` and `receiver` by name, leaving out any that has its default."""
    given = {name: getattr(scenario, name) for name in RECEIVER_OPTIONS}
    return {name: value for name, value in given.items() if value != RECEIVER_OPTIONS[name][0]}


def receiver_of(scenario: Scenario) -> Receiver | None:
    """Return the tables of a receiver that pulls or guesses, or None for any other."""
    return vars(scenario)["_receiver"]


def pulls(scenario: Scenario) -> bool:
    """Return whether the receiver decides, so that the source is hidden from the agent."""
    return scenario.mode == "pull"


def is_plain(scenario: Scenario) -> bool:
    """Return whether the link's whole state is the source and the estimate."""
    return len(field_sizes(scenario)) == 2


def field_sizes(scenario: Scenario) -> Mapping[str, int]:
    """Return how many values each field of the state takes, leaving out those that it lacks."""
    return scenario._field_sizes


def seen_sizes(scenario: Scenario) -> dict[str, int]:
    """Return the same for the fields that the agent sees."""
    hidden = "source" if pulls(scenario) else None
    return {name: size for name, size in field_sizes(scenario).items() if name != hidden}


def state_space(scenario: Scenario) -> LinkSpace:
    """Return the axes of the scenario's policy tables."""
    return scenario._space


def digest_of(scenario: Scenario) -> str:
    """Return a hash of the scenario. Stored runs are found by it, so it must not change."""
    return scenario._digest


def check_keys(keys: Iterable[str], *also: str) -> None:
    """Refuse any key that is neither an argument of `Scenario` nor one of `also`."""
    for key in keys:
        if key not in KEYS:
            raise unknown("key", key, KEYS + also)


def _settings(scenario: Scenario) -> Record:
    """Return the arguments that are single numbers, leaving out any that is None."""
    return {key: getattr(scenario, key) for key in SETTINGS if getattr(scenario, key) is not None}


def as_dict(scenario: Scenario) -> Record:
    """Return the scenario's arguments as lists and numbers, for a file."""
    return _settings(scenario) | {
        **options_of(scenario),
        "labels": list(scenario.labels),
        "transition": scenario.transition.tolist(),
        "cost": scenario.cost.tolist(),
        **{name: part.as_dict() for name, part in parts_of(scenario).items()},
    }


def channel_of(scenario: Scenario) -> Channel:
    """Return the scenario's channel. One without memory has a single state."""
    return scenario.channel or _memoryless(scenario.success_prob)


@lru_cache(maxsize=64)
def _memoryless(success_prob: float) -> Channel:
    return Channel([[1.0]], [success_prob])


def never_delivers(scenario: Scenario) -> bool:
    """Return whether no packet can ever get through."""
    if scenario.channel is None:
        return scenario.success_prob == 0
    return not scenario.channel.success_prob.any()


def _checked_success_prob(given: float | None, channel: Channel | None) -> float | None:
    """Return the link's `success_prob`, which is None if it has a channel."""
    if channel is None:
        return real("success_prob", _DEFAULT_SUCCESS_PROB if given is None else given, 0, 1)
    if given is not None:
        raise InputError(
            "a channel takes the place of success_prob, so give only one of them: "
            "channel.success_prob has the probability for each state of the channel"
        )
    return None


def _checked_option(name: str, value: object) -> str:
    if not isinstance(value, str) or value not in RECEIVER_OPTIONS[name]:
        raise unknown(name, value, RECEIVER_OPTIONS[name])
    return str(value)


def _checked_receiver(scenario: Scenario) -> Receiver | None:
    """Return the tables of a receiver that pulls or guesses, or refuse one that cannot be had."""
    if not (options := options_of(scenario)):
        return None
    if scenario.age is not None:
        given = " and ".join(f'{name}="{value}"' for name, value in options.items())
        raise InputError(
            f"an age cannot be combined with {given}: write such a link as a goal_env.Model"
        )
    guesses = scenario.receiver == "guess"
    return Receiver(scenario.transition, scenario.stationary, scenario.cost, guesses=guesses)


def _check_penalty(age: Age | None, cost: Array) -> None:
    """Refuse an array of penalties that does not fit the cost matrix, or overflows with it."""
    if age is None or isinstance(age.penalty, str):
        return
    if age.penalty.ndim == 3 and age.penalty.shape[:2] != cost.shape:
        raise InputError(
            f"age.penalty must have the shape {(*cost.shape, age.cap + 1)} for a source with "
            f"{len(cost)} states, not {age.penalty.shape}"
        )
    with np.errstate(over="ignore"):
        largest_costs = age.penalty.max(axis=-1) * cost
    if not np.isfinite(largest_costs).all():
        raise InputError("age.penalty times the cost is too large for double precision")


def _checked_matrices(
    transition: ArrayLike, cost: ArrayLike, labels: Iterable[object] | None
) -> tuple[Array, Array, tuple[str, ...]]:
    """Return the transition matrix, the cost matrix and the labels, in one order of states."""
    source, costs = as_matrix("transition", transition), as_matrix("cost", cost)
    source_name = f"transition in {source.origin}" if source.origin else "transition"
    cost_name = f"cost in {costs.origin}" if costs.origin else "cost"
    n = len(source.values)
    if len(costs.values) != n:
        raise InputError(
            f"{source_name} has shape {source.values.shape} but {cost_name} has shape "
            f"{costs.values.shape}: they must be equal"
        )
    if (
        source.values.max() > 1.02
        and costs.values.min() >= 0
        and np.allclose(costs.values.sum(axis=1), 1)
        and not np.diag(source.values).any()
    ):
        raise InputError(f"{source_name} and {cost_name} look swapped: the costs' rows sum to 1")
    own = source.labels or tuple(map(str, range(n)))
    cost_names = costs.labels or own
    if is_numbering(own) and not is_numbering(cost_names) and not positions(own, cost_names):
        own = cost_names
    names = own if labels is None else as_labels("labels", labels)
    if len(names) != n:
        raise InputError(f"labels has {len(names)} names, but the source has {n} states")
    # Labels that the matrices use too give the order; others rename the states as they stand.
    order = names if positions(names, own) else own
    values = stochastic(source_name, aligned(source_name, source, order), names)
    return values, aligned(cost_name, costs, order), names


def summary_of(scenario: Scenario) -> Record:
    """Return the settings and each part in words, which is how results describe a scenario."""
    parts = {name: str(part) for name, part in parts_of(scenario).items()}
    return {key: getattr(scenario, key) for key in SETTINGS} | options_of(scenario) | parts
