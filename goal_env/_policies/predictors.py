"""An agent with `predict`. It may remember anything, so it can only be simulated."""

from collections.abc import Callable
from typing import Any

from goal_env._errors import InputError
from goal_env._model.interfaces import Interface
from goal_env._model.state import State
from goal_env._policies.base import Actor, Policy, accepted
from goal_env._policies.witness import sample_states


class Predictor(Policy):
    """It is given batches if it can take them. `prepare` normalises an observation for it."""

    def __init__(
        self,
        agent: Any,
        interface: Interface,
        deterministic: bool,
        prepare: Callable[[Any], Any] = lambda observation: observation,
    ) -> None:
        super().__init__(interface.problem, interface.encoding.queue_limit)
        self._agent, self.interface, self._prepare = agent, interface, prepare
        self._deterministic = deterministic
        sample = sample_states(interface)
        try:
            self.actor(0)(*sample)
        except Exception as error:  # the user's code, given what it may not expect
            self.batched = False
            try:
                self.actor(0)(*next(interface.rows(*sample)))
            except Exception:
                raise error from None

    def actor(self, seed: int) -> Actor:
        agent, interface, memory = self._agent, self.interface, None
        if hasattr(agent, "reset"):
            agent.reset(**accepted(agent.reset, seed=seed))
        wanted = accepted(agent.predict, state=None, deterministic=self._deterministic)
        observe = interface.encoding.batch if self.batched else interface.encoding.one

        def act(state: State, queue: Any) -> Any:
            nonlocal memory
            extra = wanted | {"state": memory} if "state" in wanted else wanted
            result = agent.predict(self._prepare(observe(state, queue)), **extra)
            if not isinstance(result, tuple) or len(result) != 2:
                raise InputError("predict must return (actions, state), as in Stable-Baselines3")
            actions, memory = result
            if self.batched:
                return interface.senders(actions, len(queue))
            return interface.first(interface.senders(actions, 1))

        return act
