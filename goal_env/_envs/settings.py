"""An environment's arguments, checked. Scalar and vector environments share them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from gymnasium import Space

from goal_env._core.dynamics import Chosen, Dynamics, Generators
from goal_env._core.encodings import ARGUMENTS, Encoding
from goal_env._core.problem import Problem, Regret
from goal_env._core.state import State
from goal_env._support.errors import InputError, real, shown, unknown
from goal_env._support.types import Array, PerBudget, Record

#: The price of the resource: set by the queue, fixed at the optimal one, or fixed at a number.
#: Named budgets may each have a number of their own.
Multiplier: TypeAlias = Literal["queue", "optimal"] | str | float | Mapping[str, float]

_noted: ContextVar[list[Encoding] | None] = ContextVar("noted", default=None)


@dataclass(frozen=True, slots=True)
class Price:
    """The multiplier λ of a slot is `fixed` + `per_backlog` × Z."""

    fixed: PerBudget = 0.0
    per_backlog: PerBudget = 0.0


class Settings:
    """The arguments are those of the environments."""

    def __init__(
        self,
        problem: Problem,
        observation: str | None = None,
        multiplier: Multiplier = "queue",
        queue_limit: PerBudget | None = None,
        for_training: bool = False,
        *,
        queue_levels: int | None = None,
        action: str | None = None,
    ) -> None:
        self.problem = problem
        if not isinstance(for_training, bool | np.bool_):
            raise InputError(f"for_training must be True or False, not {shown(for_training)}")
        self.training = problem.training() if for_training else None
        self.slices = None if self.training is None else self.training.slices
        if observation is None:
            observation = "dict" if self.training is None else "features"
        is_long = self.training is not None or observation == "features"
        self.queue_limit = problem.constraints.queue_limit(queue_limit, training=is_long)
        self.queue = problem.constraints.queue(self.queue_limit)
        self.price = self._price(multiplier)
        if problem.budget is None and self.price.fixed:
            raise InputError(
                f"a {problem.kind} without a budget has no price: leave out multiplier"
            )
        self.observation, self.action, self.actions = observation, action, problem.actions(action)
        self.encoding = problem.encodings.named(observation, self.queue_limit, queue_levels)
        if (noted := _noted.get()) is not None:
            noted.append(self.encoding)

    def dynamics(self, copies: int | None) -> Dynamics:
        """Return the dynamics that are played, as `Problem.dynamics` does."""
        return (self.slices or self.problem).dynamics(copies)

    def observation_space(self) -> Space[object]:
        """Return a new space of the observations, which knows the arguments that made it."""
        space = self.encoding.space()
        arguments = {"observation": self.observation, "queue_limit": self.queue_limit}
        setattr(
            space, ARGUMENTS, arguments | {"queue_levels": getattr(self.encoding, "levels", None)}
        )
        return space

    def _price(self, multiplier: Multiplier) -> Price:
        if not isinstance(multiplier, str):
            return Price(fixed=self.problem.constraints.per_budget("multiplier", multiplier))
        if multiplier == "optimal":
            return Price(
                fixed=0.0 if self.problem.budget is None else self.problem.optimum().multiplier
            )
        if multiplier != "queue":
            raise InputError(
                f"multiplier must be 'queue', 'optimal' or a number, not {multiplier!r}"
            )
        if (budget := self.problem.budget) is None:
            return Price()
        if not np.all(budget):
            raise InputError(
                "a budget of 0 puts no bound on the queue's price: "
                "give a fixed multiplier, a number or 'optimal'"
            )
        if self.training is not None:
            return Price(per_backlog=self.training.highest_price / self.queue_limit)
        return Price(per_backlog=self.problem.cost_range()[1] / budget / self.queue_limit)

    def regret(self) -> Regret:
        """Return the regret of the problem's actions, or refuse if that cannot be had."""
        self.problem.check_scorable()
        if (regret := self.problem.optimum().regret) is None:
            raise InputError(
                f"this {self.problem.kind} has too many states and actions for regrets"
            )
        return self.slices.regret(regret) if self.slices else regret

    def checked_options(self, options: Mapping[str, object] | None) -> Chosen:
        """Return the fields of the first state, and the backlog, that `reset` is asked to set."""
        view, chosen = self.encoding.view, {}
        keys = (*view.settable(), "queue") if view.has_queue else view.settable()
        for key, value in (options or {}).items():
            if key not in keys:
                raise unknown("reset option", key, keys)
            if key != "queue":
                chosen[key] = self.problem.start_value(key, value)
                continue
            if isinstance(value, np.ndarray) and value.size == 1:  # An observation has it so.
                value = value.item()
            backlog = self.problem.constraints.per_budget(key, value)
            for own, limit in zip(np.ravel(backlog), np.ravel(self.queue_limit), strict=True):
                real(key, own, 0, limit * (1 + 1e-7))
            chosen[key] = np.minimum(backlog, self.queue_limit)
        return chosen

    def start(
        self, dynamics: Dynamics, generators: Generators, chosen: Chosen
    ) -> tuple[State, Array, Array]:
        """Draw from each generator an episode's first state, its first backlog, and its key."""
        fields = {key: value for key, value in chosen.items() if key != "queue"}
        states, keys = dynamics.start(generators, fields)
        backlogs = self.queue.first_backlogs(len(generators))
        if (training := self.training) is not None:
            starts, draws = training.starts, training.starts.n_draws
            uniform = np.array([one.random(draws + backlogs[0].size) for one in generators])
            if not fields:
                states = starts.states(states, uniform[:, :draws])
            if np.any(training.highest_price):
                shares = starts.backlog_shares(uniform[:, draws:].reshape(backlogs.shape))
                backlogs = self.queue_limit * shares
        if fields:
            states = self.problem.completed_start(states, fields)
        if "queue" in chosen:
            backlogs[:] = chosen["queue"]
        return states, backlogs, keys


@contextmanager
def noting_encodings() -> Iterator[list[Encoding]]:
    """Yield a list that gets the encoding of each environment that is made meanwhile."""
    token = _noted.set(noted := list[Encoding]())
    try:
        yield noted
    finally:
        _noted.reset(token)


def first_info(problem: Problem, dynamics: Dynamics, regret: Regret | None) -> Record:
    """Return the `info` of a reset, in which each key of a step's is 0, since no slot has passed.

    Recorders such as Minari's need the same keys from both.
    """
    info = {
        "actuation_cost": 0.0,
        "cost": 0.0,
        "multiplier": 0.0 * problem.constraints.most_spent,
        **dynamics.blank_details(),
    }
    return info if regret is None else info | {"regret": 0.0}
