"""`Model`: any finite Markov decision process with a cost, resources and budgets."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from goal_env._core.durations import per_time
from goal_env._core.load import load_problem
from goal_env._model.arrays import first_states, read_arrays
from goal_env._model.hiding import Hiding
from goal_env._model.identity import classes_in
from goal_env._model.outcomes import (
    Allowed,
    Outcomes,
    Slot,
    Start,
    checked,
    checked_names,
    read_slot,
    start_distribution,
    with_restarts,
)
from goal_env._model.plain_states import (
    digest_of_states,
    plain_states,
    shared_fields,
    whole_fields,
)
from goal_env._model.slot_checks import check_actions_matter, check_repeats, global_generators
from goal_env._model.states import States
from goal_env._storage.documents import MOST_ACTIONS
from goal_env._support.errors import (
    InputError,
    listing,
    real,
    shown,
    unexpected_keyword,
    unknown,
    whole,
)
from goal_env._support.text import numbers_text
from goal_env._support.types import Array, PerBudget

#: The arguments that an environment or a command may override.
MODEL_KEYS = ("budget",)


#: One budget, or one for each of some named resources, or none.
Budget: TypeAlias = float | Mapping[str, float | None] | None


class Extras(NamedTuple):
    """What a model may have beyond its outcomes. With none of it, its file has version 1."""

    resource_names: tuple[str, ...] = ()
    action_names: tuple[str, ...] = ()
    allowed: Array | None = None
    hidden: tuple[str, ...] = ()


class Model:
    """A problem of your own: least long-run mean cost, with each mean resource within its budget.

    A model cannot be changed, but `replace` gives other budgets.

    Args:
        slot: a function of a state and an action that yields (probability, next state, cost,
            resource) for each outcome. A state is anything hashable. The resource is a number from
            0 up, or a dict of such numbers by name, in which a name that is left out is 0. The
            function is read for the states that can be reached, and outcomes of probability
            0 are skipped. A fifth entry is the outcome's duration, which is 1 if left out. Its cost
            and resource are then totals over that time, and all averages are per unit of time.
        start: a list of equally likely first states, or a dict of their probabilities.
        actions: how many actions there are, or a list of their names. Either way they are numbered
            from 0, and the names only label tables and plots.
        budget: the most resource per unit of time in the long run, or a dict of those by name. A
            resource without one is a *measure*, which is reported and never priced.
        allowed: a function of a state and an action that says whether the action may be taken.
            `slot` is never asked about one that may not. If an agent takes it all the same, the
            lowest allowed action is played.
        hidden: the fields that an agent does not see, if the states are named tuples. It sees the
            others, and may remember them.

    Raises:
        InputError: an outcome is not valid, which the message names by its state and action; or
            there are over 500,000 states or 20 million outcomes.

    Example:
        >>> def slot(age, send):
        ...     yield 0.7 * send, 1, 1, send
        ...     yield 1 - 0.7 * send, min(age + 1, 40), min(age + 1, 40), send
        >>> model = goal_env.Model(slot, start=[1], actions=["wait", "send"], budget=0.2)
        >>> round(goal_env.solve(model).cost, 4)
        4.1286
    """

    _states: States
    _start: Array
    _outcomes: Outcomes
    _extras: Extras
    _budget: float | dict[str, float] | None

    def __init__(
        self,
        slot: Slot,
        start: Start,
        actions: int | Sequence[str],
        budget: Budget = None,
        *,
        allowed: Allowed | None = None,
        hidden: Sequence[str] = (),
    ) -> None:
        if not callable(slot):
            raise InputError(
                f"slot must be a function, not {shown(slot)}. Model.from_arrays takes matrices"
            )
        if allowed is not None and not callable(allowed):
            raise InputError(
                f"allowed must be a function of a state and an action, not {shown(allowed)}"
            )
        (starts, distribution), (count, action_names) = (
            start_distribution(start),
            _checked_actions(actions),
        )
        generators = global_generators()
        states, outcomes, names, table = read_slot(slot, starts, count, allowed)
        first = np.zeros(len(states))
        first[: len(distribution)] = distribution
        extras = Extras(names, action_names, table, checked_hidden(hidden))
        vars(self).update(vars(model_of(states, first, outcomes, budget, extras)))
        check_repeats(slot, allowed, states, count, generators)
        check_actions_matter(outcomes, allowed, states, action_names)

    @classmethod
    def from_arrays(
        cls,
        transition: Iterable[ArrayLike],
        cost: ArrayLike,
        resource: ArrayLike | Mapping[str, ArrayLike],
        budget: Budget = None,
        *,
        start: Start | None = None,
        actions: Sequence[str] | None = None,
        allowed: ArrayLike | None = None,
        duration: ArrayLike | None = None,
    ) -> Model:
        """Make a model from `transition[a][s, s']`, dense or sparse, `cost[s, a]` and `resource`.

        Its states are the numbers from 0 up. Data frames are matched by their labels, and put in
        the order of the first matrix's rows. By default a run begins in any state. `start` may also
        be an array of floats, with each state's probability.

        `resource` may be a dict of such arrays by name, and `actions` has the actions' names,
        by which the columns of frames are matched. An action is forbidden where `allowed[s, a]` is
        false or its cost is masked, and its other entries are then ignored.

        `duration[s, a]` is the mean time that a step takes, over which the cost and the resources
        are totals. By default it is 1.
        """
        action_names = () if actions is None else _checked_actions(actions)[1]
        outcomes, labels, names, table = read_arrays(
            transition, cost, resource, allowed, action_names, duration
        )
        extras = Extras(names, action_names, table)
        return model_of(range(len(labels)), first_states(start, labels), outcomes, budget, extras)

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states, in the order of the rows of every table."""
        return self._states

    @property
    def start(self) -> Array:
        """The probability that a run begins in each state."""
        return self._start

    @property
    def budget(self) -> float | dict[str, float] | None:
        """The most resource per unit of time, by name if they have names, or None."""
        return copy.copy(self._budget)

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self._states)

    @property
    def n_actions(self) -> int:
        """The number of actions."""
        return int(self._outcomes.counts.shape[1])

    @property
    def action_names(self) -> tuple[str, ...]:
        """What tables and plots call each action."""
        return self._extras.action_names or tuple(f"action {a}" for a in range(self.n_actions))

    @property
    def hidden(self) -> tuple[str, ...]:
        """The fields that an agent does not see."""
        return self._extras.hidden

    @property
    def hidden_values(self) -> tuple[Hashable, ...]:
        """For each entry of a belief, the tuple of hidden fields that it is the probability of."""
        return tuple(self._hiding.hidden_states) if self.hidden else ()

    def to_beliefs(self) -> Model:
        """Return the ordinary model whose states have the visible fields and the `belief`.

        Raises:
            InputError: nothing is hidden, or the beliefs that can be reached have no end.
        """
        if not self.hidden:
            raise InputError("this model hides nothing, so it has no beliefs")
        return load_problem(self).listed().definition

    def discounted(self, discount: float) -> Model:
        """Return the ordinary model that starts over with probability 1 − discount in each step.

        Under any policy, its long-run mean cost and resources are 1 − discount times the expected
        discounted sums from `start` (Altman, 1999, chapter 3). Its budgets are on that scale too.

        Example:
            >>> model = goal_env.Model(lambda s, a: [(1, 1, 1 - s, 0)], start=[0], actions=1)
            >>> round(goal_env.solve(model.discounted(0.9)).cost, 6)
            0.1
        """
        if (discount := real("discount", discount, 0, 1, above=True)) == 1:
            return self
        if self.hidden:
            raise InputError(
                "an agent would not see a restart: write model.to_beliefs().discounted(...)"
            )
        if durations_of(self) is not None:
            raise InputError(
                "a model with durations cannot be discounted, since nothing says when within a "
                "step its cost falls: write it slot by slot"
            )
        outcomes = with_restarts(self._outcomes, self._start, discount)
        return model_of(self._states, self._start, outcomes, self._budget, self._extras)

    @cached_property
    def _hiding(self) -> Hiding:
        return Hiding(self._states, self.hidden)

    def _check_hiding(self) -> None:
        """Refuse a model that would give away what it hides."""
        if self.hidden:
            self._hiding.check_allowed(self.allowed)
            if self._outcomes.duration is not None:
                self._hiding.check_durations(self._outcomes, self._outcomes.duration)
            if self._budget is not None:
                self._hiding.check_spending(self._outcomes, budgeted(self, self._outcomes.resource))

    @property
    def allowed(self) -> Array:
        """Whether each action is allowed, indexed [state, action].

        In the other arrays, a forbidden action has the entries of the lowest that is allowed.
        """
        table = self._extras.allowed
        return np.broadcast_to(True, self._outcomes.counts.shape) if table is None else table

    @property
    def transition(self) -> tuple[sparse.csr_array, ...]:
        """For each action, a new sparse matrix of the probabilities from state to state."""
        return tuple(self._steps[action :: self.n_actions] for action in range(self.n_actions))

    @cached_property
    def cost(self) -> Array:
        """The mean cost of a step, indexed [state, action]."""
        return _read_only(self._outcomes.mean(self._outcomes.cost))

    @cached_property
    def duration(self) -> Array:
        """The mean time that a step takes, indexed [state, action]."""
        outcomes = self._outcomes
        if outcomes.duration is None:
            return np.broadcast_to(1.0, outcomes.counts.shape)
        return _read_only(outcomes.mean(outcomes.duration))

    @cached_property
    def _takes_time(self) -> bool:
        """Whether any outcome takes another time than one slot."""
        return self._outcomes.duration is not None and bool((self._outcomes.duration != 1).any())

    @property
    def resource(self) -> Array:
        """The mean resource that a step spends, indexed [state, action], if there is just one."""
        if not self._extras.resource_names:
            return self._means
        [name, *others] = budget_names(self) or self.resources
        if others:
            raise AttributeError("this model has several resources: see its `resources`")
        return self.resources[name]

    @property
    def resources(self) -> dict[str, Array]:
        """The same for each resource that has a name."""
        return {name: self._means[..., k] for k, name in enumerate(self._extras.resource_names)}

    @cached_property
    def _means(self) -> Array:
        return _read_only(self._outcomes.mean(self._outcomes.resource))

    def replace(self, **changes: Budget) -> Model:
        """Return the same model with another `budget`. A dict replaces all the budgets."""
        for key in changes.keys() - MODEL_KEYS:
            raise unexpected_keyword("Model.replace", key, MODEL_KEYS)
        if not changes:
            return self
        other, names = object.__new__(Model), self._extras.resource_names
        budget = _checked_budget(changes["budget"], names, budget_names(self))
        vars(other).update(vars(self), _budget=budget)
        other._check_hiding()
        return other

    @cached_property
    def _steps(self) -> sparse.csr_array:
        outcomes = self._outcomes
        parts = outcomes.probability.copy(), outcomes.next_state.copy(), outcomes.first()
        steps = sparse.csr_array(parts, (outcomes.counts.size, self.n_states))
        steps.sum_duplicates()
        return steps

    @cached_property
    def _fields(self) -> dict[str, Array]:
        if len(set(self._states)) < self.n_states:  # Only their classes tell some apart.
            return {}
        return whole_fields(shared_fields(self._states), self._states)

    @cached_property
    def _content(self) -> str:
        """A hash of all but the budget. States count only by the fields that are observed."""
        digest = hashlib.sha256(repr((self._outcomes.counts.shape, list(self._fields))).encode())
        outcomes = self._outcomes if self._takes_time else self._outcomes._replace(duration=None)
        for values in (self._start, *outcomes.arrays(), *self._fields.values()):
            digest.update((values + 0).astype(values.dtype.newbyteorder("<")).tobytes())
        if names := self._extras.resource_names:
            digest.update(repr(names).encode())
        if self.hidden:
            digest.update(
                f"hidden {self.hidden}".encode() + self._hiding.indices.astype("<i8").tobytes()
            )
        if self._extras.allowed is not None:
            digest.update(self._extras.allowed.tobytes())
        return digest.hexdigest()

    @cached_property
    def _names(self) -> str:
        """A hash of the actions' names and of the states as a file has them, if those say more."""
        actions = self._extras.action_names and digest_of_states(self._extras.action_names)
        if self._fields or self._states == tuple(range(self.n_states)):
            return actions or ""
        plain = plain_states(self._states)
        return digest_of_states([plain.get("fields"), *plain["values"]]) + (actions or "")

    @cached_property
    def _classes(self) -> str:
        """A hash of the states' enums and classes, or nothing if they have just one named tuple."""
        [first, *others] = set(map(classes_in, self._states))
        is_told = not others and len(first) <= bool(shared_fields(self._states))
        return "" if is_told else digest_of_states(self._states)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model) or digest_of_model(self) != digest_of_model(other):
            return False
        is_twin = self._states is other._states and self.action_names == other.action_names
        return is_twin or self._names == other._names

    def __hash__(self) -> int:
        return hash((self._content, repr(self._budget)))

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        parts = self._states, self._start, tuple(self._outcomes), self._budget, tuple(self._extras)
        return model_of, parts

    def __repr__(self) -> str:
        budget = "no budget" if self._budget is None else f"budget {numbers_text(self._budget)}"
        hidden = f", hiding {listing(self.hidden)}" if self.hidden else ""
        return f"Model({self.n_states:,} states, {self.n_actions} actions, {budget}{hidden})"


def model_of(
    states: Sequence[Hashable],
    start: Array,
    outcomes: Sequence[Any],
    budget: Budget,
    extras: Sequence[Any] = (),
) -> Model:
    """Check outcomes that are already listed, and return their model."""
    model = object.__new__(Model)
    model._states = states if isinstance(states, States) else States(states)
    model._extras = names, actions, allowed, _ = Extras(*extras)
    model._budget = _checked_budget(budget, names)
    model._start = _read_only(start)
    model._outcomes = checked(Outcomes(*outcomes), states, allowed)
    for values in model._outcomes.arrays():
        _read_only(values)
    if allowed is not None:
        _read_only(allowed)
    if actions and len(actions) != model.n_actions:
        raise InputError(f"there are {model.n_actions} actions, but the names {listing(actions)}")
    if "queue" in model._fields:
        raise InputError(
            'a state has a field named "queue", which in an observation is the budget\'s queue: '
            'give it another name, such as "waiting"'
        )
    model._check_hiding()
    return model


def outcomes_of(model: Model) -> Outcomes:
    """Return every outcome of every state and action."""
    return model._outcomes


def durations_of(model: Model) -> Array | None:
    """Return `Model.duration`, or None if every outcome takes one slot."""
    return model.duration if model._takes_time else None


def rates_of(model: Model) -> tuple[Array, Array]:
    """Return the cost, and the resources that have budgets, per unit of time [state, action]."""
    durations = durations_of(model)
    return per_time(model.cost, durations), per_time(budgeted(model), durations)


def extras_of(model: Model) -> Extras:
    """Return its names, and which actions it forbids."""
    return model._extras


def hiding_of(model: Model) -> Hiding:
    """Return how the states of a model with hidden fields part into observations and
    hidden states.
    """
    return model._hiding


def with_extras(model: Model, **changes: Any) -> Model:
    """Return the model with some of its `Extras` changed."""
    extras = model._extras._replace(**changes)
    return model_of(model.states, model.start, model._outcomes, model.budget, extras)


def checked_hidden(hidden: object) -> tuple[str, ...]:
    """Check the names of hidden fields, of which one may stand alone."""
    if not isinstance(names := [hidden] if isinstance(hidden, str) else hidden or (), Iterable):
        raise InputError(f"hidden must be a list of the names of fields, not {shown(hidden)}")
    return checked_names("hidden field", sorted(names) if isinstance(names, set) else names, 100)


def budget_names(model: Model) -> tuple[str, ...]:
    """Return the names of the resources that have budgets, in the order of the queues."""
    return tuple(model._budget) if isinstance(model._budget, dict) else ()


def budgeted(model: Model, resource: Array | None = None) -> PerBudget:
    """Return the part of `Outcomes.resource`, or by default of its means, that budgets are for."""
    resource, names = model._means if resource is None else resource, model._extras.resource_names
    if not names:
        return resource
    columns = resource[..., [names.index(name) for name in budget_names(model)]]
    return columns if columns.shape[-1] > 1 else columns.sum(axis=-1)


def budget_of(model: Model) -> PerBudget | None:
    """Return the budgets as numbers alone."""
    if not isinstance(budget := model._budget, dict):
        return budget
    return np.array([*budget.values()]) if len(budget) > 1 else next(iter(budget.values()))


def steps_of(model: Model) -> sparse.csr_array:
    """Return the probabilities of the next state, with the row s · n_actions + a for (s, a)."""
    return model._steps


def fields_of(model: Model) -> dict[str, Array]:
    """Return each field's value in each state, if states are named tuples of whole numbers."""
    return model._fields


def digest_of_model(model: Model) -> str:
    """Return the hash by which stored runs are found. It is part of the stored formats."""
    return hashlib.sha256(f"model {model._content} {model.budget!r}".encode()).hexdigest()


def digest_of_labels(model: Model) -> str:
    """Return a hash of the names that this one leaves out, as far as a file keeps them."""
    return model._names


def digest_of_names(model: Model) -> str:
    """Return a hash of whatever that one leaves out of the states, or nothing if that is none."""
    return model._names + model._classes


def _checked_actions(actions: object) -> tuple[int, tuple[str, ...]]:
    """Return the number of actions, and their names if they have any."""
    if isinstance(actions, list | tuple):
        names = checked_names("action", actions, MOST_ACTIONS)
        return whole("the number of actions", len(names), 1), names
    return whole("actions", actions, 1, MOST_ACTIONS), ()


def _checked_budget(
    budget: object, names: Sequence[str], present: Sequence[str] = ()
) -> float | dict[str, float] | None:
    """A number is for the only resource, or for the only one that has a budget at `present`."""
    if budget is None or not (names or isinstance(budget, Mapping)):
        return None if budget is None else real("budget", budget) + 0.0
    if not isinstance(budget, Mapping):
        if len(present or names) > 1:
            raise InputError(
                f"budget must say which of {listing(names)} it is for, as in "
                f"{{{names[0]!r}: {shown(budget)}}}"
            )
        budget = {(present or names)[0]: budget}
    for name in budget:
        if not names:
            raise InputError(
                f"there is a budget for {shown(name)}, but no outcome names its resources"
            )
        if name not in names:
            raise unknown("resource", name, names)
    limits = {str(name): x for name, x in budget.items() if x is not None}
    return {name: real(f"the budget of {name}", x) + 0.0 for name, x in limits.items()} or None


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values
