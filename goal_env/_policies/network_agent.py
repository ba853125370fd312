"""An agent that acts out a scheduler. A network's reference agents build on it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from goal_env._errors import InputError, whole
from goal_env._model.dynamics import next_queue
from goal_env._model.interfaces import checked_action
from goal_env._model.network_encodings import NetworkDict, NetworkEncoding, NetworkFeatures
from goal_env._model.network_runs import as_actions
from goal_env._model.state import select
from goal_env._policies.base import own_generator
from goal_env._policies.schedulers import Scheduler
from goal_env._types import Array


class SchedulerAgent:
    """The scheduler both picks the actions and is what `evaluate` scores."""

    def __init__(
        self, scheduler: Scheduler, action: str | None = None, seed: int | None = None
    ) -> None:
        self.network, self._rule = scheduler.scenario, scheduler
        self._action, self._random = checked_action(self.network, action), np.random.default_rng()
        self.reset(seed)

    def reset(self, seed: int | None = None) -> None:
        """Clear the agent's memory. With a seed, its random choices start over too."""
        self._queue = np.empty(0)
        if seed is not None:
            self._random = own_generator(whole("seed", seed))

    @cached_property
    def _features(self) -> NetworkEncoding:
        return NetworkFeatures(self.network, 1.0)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Array, None]:
        """The action for an observation or a batch in either encoding, as in Stable-Baselines3.

        Each call is one slot. Each row of a batch has a memory and a queue of its own, which start
        afresh where `episode_start` is true, and when the batch changes size.
        """
        network, rule = self.network, self._rule
        encoding = NetworkDict(network, 1.0) if isinstance(observation, Mapping) else self._features
        seen = encoding.checked(encoding.read(observation)[0])
        if single := seen.source.ndim == 1:
            seen = select(seen, None)
        shape = seen.source.shape
        if len(self._queue) != shape[0]:
            self._queue = np.full(shape[0], rule.first_backlog)
            self._memory = rule.first_memory(shape, self._random)
        elif episode_start is not None and np.any(episode_start):
            if np.size(episode_start) != shape[0]:
                raise InputError("episode_start needs one flag for each observation")
            fresh = np.ravel(episode_start).astype(bool)
            self._queue[fresh] = rule.first_backlog
            self._memory[fresh] = rule.first_memory(shape, self._random)[fresh]
        senders, self._memory = rule.choose(seen, self._queue, self._memory, self._random)
        if network.budget is not None:
            spent = (senders & network._can_send(seen)) @ network._sample_costs
            self._queue = next_queue(self._queue, spent, network.budget)
        return as_actions(senders[0] if single else senders, scores=self._action == "scores"), None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.network.n_links:,} links>"
