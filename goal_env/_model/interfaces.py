"""How an agent meets a link or a network: what it observes, and what its actions mean."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from goal_env._errors import InputError, unknown
from goal_env._model.encodings import Observer
from goal_env._model.network import Links, Problem
from goal_env._model.network_runs import (
    NetworkRun,
    NetworkRuns,
    highest_positive,
    senders_of_index,
    senders_of_scores,
)
from goal_env._model.policies import probabilities
from goal_env._model.runs import FREE, Price, Run, Runs, checked_actions
from goal_env._model.scenario import Scenario
from goal_env._model.state import State, select
from goal_env._types import Array

ACTIONS = ("discrete", "scores")
#: The attribute by which an action space names a subclass of ours that overrides `step`. A model is
#: saved with its spaces but without its environment, so only they can tell later.
OWN_STEP = "goal_env_own_step"
TWO_OUTPUTS = (
    "Of a network's two outputs, return .softmax(-1)[..., 1] for logits, and .argmax(-1) for "
    "Q-values or the greedy action"
)


class NotOnePerRow(InputError):
    """The answer to a batch has the wrong shape."""


def new_runs(problem: Problem, count: int, queue_limit: float, price: Price = FREE) -> Any:
    if isinstance(problem, Scenario):
        return Runs(problem, count, queue_limit, price)
    return NetworkRuns(problem, count, queue_limit, price)


def new_run(problem: Problem, queue_limit: float, price: Price = FREE) -> Any:
    if isinstance(problem, Scenario):
        return Run(problem, queue_limit, price)
    return NetworkRun(problem, queue_limit, price)


class Interface(ABC):
    """*Senders* are booleans: one for each run of a link, or a row for each run of a network."""

    def __init__(self, problem: Any, encoding: Observer) -> None:
        self.problem, self.encoding = problem, encoding

    @abstractmethod
    def action_space(self) -> spaces.Space[Any]: ...

    @abstractmethod
    def senders(self, actions: Any, count: int) -> Array:
        """What `count` actions mean, checked."""

    @abstractmethod
    def chances(self, answer: Any, count: int) -> Array:
        """What a function's answer for `count` observations means, as each sender's probability."""

    @abstractmethod
    def random_senders(self, random: np.random.Generator, rates: Array) -> Array: ...

    def first(self, rows: Array) -> Any:
        """The first row of senders or chances, as a single run has it."""
        return rows[0]

    def rows(self, state: State, queue: Array) -> Iterator[tuple[State, float]]:
        """A batch, as single runs have it."""
        return ((select(state, row), backlog) for row, backlog in enumerate(queue.tolist()))

    def as_batch(self, state: State) -> State:
        return select(state, None)


class LinkInterface(Interface):
    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(2)

    def senders(self, actions: Any, count: int) -> Array:
        return checked_actions(actions, count)

    def chances(self, answer: Any, count: int) -> Array:
        shape = tuple(np.shape(answer))
        if shape not in ((count,), (count, 1)) and (shape, count) != ((), 1):
            raise NotOnePerRow(
                f"the policy must return one send probability for each of the {count} "
                f"observations in a batch, not an array of shape {shape}"
                + f". {TWO_OUTPUTS}"
                * (shape[-1:] == (2,))
            )
        return probabilities("what the policy returns", answer).reshape(count)

    def random_senders(self, random: np.random.Generator, rates: Array) -> Array:
        return random.random(len(rates)) < rates

    def first(self, rows: Array) -> Any:
        return rows.item(0)

    def rows(self, state: State, queue: Array) -> Iterator[tuple[State, float]]:
        parts = (part.tolist() for part in np.broadcast_arrays(*state, queue))
        return ((State(*values), backlog) for *values, backlog in zip(*parts, strict=True))

    def as_batch(self, state: State) -> State:
        return State(*np.array(state)[:, None])


class NetworkInterface(Interface):
    def __init__(self, network: Links, encoding: Observer, action: str | None = None) -> None:
        super().__init__(network, encoding)
        self.action = checked_action(network, action)

    def action_space(self) -> spaces.Space[Any]:
        links = self.problem.n_links
        return (
            spaces.Box(-1, 1, (links,)) if self.action == "scores" else spaces.Discrete(links + 1)
        )

    def senders(self, actions: Any, count: int) -> Array:
        if self.action == "scores" and self.problem.n_links == 1:
            shape = tuple(np.shape(actions))
            if shape == (count,) or (count, shape) == (1, ()):  # one score needs no axis
                actions = np.reshape(actions, (count, 1))
        read = senders_of_scores if self.action == "scores" else senders_of_index
        return read(actions, count, self.problem)

    def chances(self, answer: Any, count: int) -> Array:
        """A function answers with actions of either kind, which their shape tells apart."""
        shape, network = tuple(np.shape(answer)), self.problem
        if shape == (count, network.n_links) or (count, shape) == (1, (network.n_links,)):
            return senders_of_scores(answer, count, network) * 1.0
        if shape in ((count,), (count, 1)) or (count, shape) == (1, ()):
            return senders_of_index(answer, count, network) * 1.0
        raise NotOnePerRow(
            f"for each of the {count} observations in a batch, the policy must return one action "
            f"or {network.n_links} scores, not an array of shape {shape}"
        )

    def random_senders(self, random: np.random.Generator, rates: Array) -> Array:
        scores = random.random((len(rates), self.problem.n_links))
        return highest_positive(
            scores * (random.random(len(rates)) < rates)[:, None], self.problem.channels
        )


def checked_action(network: Links, action: str | None) -> str:
    if action is None:
        return "discrete" if network.channels == 1 else "scores"
    if action not in ACTIONS:
        raise unknown("action", action, ACTIONS)
    if action == "discrete" and network.channels > 1:
        raise InputError(
            f'action="discrete" names one sender, but there are {network.channels} channels'
        )
    return action
