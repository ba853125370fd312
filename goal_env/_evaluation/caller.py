"""How a user's function, or an object's `predict`, is called."""

import inspect
import sys
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from goal_env._core.actions import TWO_OUTPUTS, Actions
from goal_env._core.encodings import Encoding
from goal_env._core.state import State, batch_of_one
from goal_env._evaluation.environments import Wrapped
from goal_env._support.errors import InputError
from goal_env._support.types import Array, Observation, PerBudget, Record


class Predicts(Protocol):
    """An agent with the `predict` of Stable-Baselines3, which returns (actions, state)."""

    def predict(self, observation: Observation, /) -> tuple[ArrayLike, object]: ...


class Caller:
    """It shows an agent observations, and returns its answers as `Actions.answer` reads them.

    Attributes:
        wrapped: the wrappers between it and the plain environment, if there are any.
        memory: the state that `predict` last returned.
        spy: if set, each observation passes through it on its way to the agent.
        gives_actions: whether the agent returns actions as its environment takes them. If not, it
            may return anything that `Actions.answer` takes.
    """

    def __init__(
        self,
        agent: Any,
        encoding: Encoding,
        actions: Actions,
        deterministic: bool,
        wrapped: Wrapped | None,
    ) -> None:
        self.agent, self.encoding, self.actions = agent, encoding, actions
        self.wrapped = wrapped
        self.predicts, self.gives_actions = hasattr(agent, "predict"), False
        self.spy: Callable[[Observation], Observation] | None = None
        self.memory, self._is_first = None, True
        self._arguments: Record = {}
        if self.predicts:
            self._arguments = accepted(
                agent.predict, state=None, episode_start=None, deterministic=deterministic
            )
            if "action_masks" in inspect.signature(agent.predict).parameters:
                self._arguments["action_masks"] = None

    def restart(self, seed: int) -> None:
        """Begin a run: clear the agent's memory, as far as that can be done."""
        self.memory, self._is_first = None, True
        if self.predicts and (reset := getattr(self.agent, "reset", None)) is not None:
            reset(**accepted(reset, seed=seed))

    def single(self, state: State, backlog: PerBudget) -> Array:
        """Ask about one observation."""
        return self._answer(self.encoding.encode_one(state, backlog), state, None)[0]

    def batch(self, state: State, backlog: Array) -> Array:
        """Ask about a batch."""
        return self._answer(self.encoding.encode(state, backlog), state, len(backlog))

    def batch_of_one(self, state: State, backlog: PerBudget) -> Array:
        """Ask about one observation, with an axis for the batch."""
        return self.batch(batch_of_one(state), np.array([backlog]))[0]

    def masks(self, state: State) -> Record:
        """Return the argument `action_masks` for the last observations, if the agent names it."""
        if "action_masks" not in self._arguments:
            return {}
        if self.wrapped and self.wrapped.wrappers:
            return {"action_masks": self.wrapped.masks()}
        return {"action_masks": self.actions.mask(state)}

    def _answer(self, observation: Observation, state: State, rows: int | None) -> Array:
        if self.spy:
            observation = self.spy(observation)
        count = rows or 1
        answer = (
            self._predict(observation, state, count) if self.predicts else self._call(observation)
        )
        if self.wrapped and self.wrapped.changes_actions:
            answer = self.wrapped.actions(answer, is_batch=rows is not None)
        elif not self.gives_actions:
            return self.actions.answer(answer, count)
        chosen = self.actions.decode(answer, count)
        return (
            self.actions.answer(chosen, count) if self.actions.answers_are_probabilities else chosen
        )

    def _predict(self, observation: Observation, state: State, count: int) -> Any:
        now = {"state": self.memory, "episode_start": np.full(count, self._is_first)}
        arguments = {name: now.get(name, value) for name, value in self._arguments.items()}
        result = self.agent.predict(observation, **arguments | self.masks(state))
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError("predict must return (actions, state), as in Stable-Baselines3")
        answer, self.memory = result
        self._is_first = False
        return answer

    def _call(self, observation: Observation) -> Any:
        torch = sys.modules.get("torch")
        if torch is not None and isinstance(self.agent, torch.nn.Module):
            if isinstance(observation, dict):
                raise InputError(
                    f'a torch module needs observation="one_hot" or "triple". {TWO_OUTPUTS}'
                )
            observation = torch.as_tensor(observation)
        try:
            answer = self.agent(observation)
        except InputError as error:
            error.add_note(
                "The policy was given an observation. Of a factory, pass factory(model)."
            )
            raise
        if isinstance(answer, tuple):
            raise InputError(
                "the policy returns a tuple: return only its first entry, as in net(obs)[0] for "
                "Tianshou, or pass an agent itself and not its predict"
            )
        if callable(answer) or hasattr(answer, "predict"):
            raise InputError("this is a factory, which returns a policy: pass factory(scenario)")
        return answer


def accepted(function: Callable[..., object], **arguments: object) -> Record:
    """Return those of the keyword arguments that `function` takes."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return arguments
    return {name: value for name, value in arguments.items() if name in parameters}
