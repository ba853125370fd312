"""Slots of experience in the real environment, as a learner without a model sees them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from goal_env._core.problem import Problem
from goal_env._core.state import State
from goal_env._envs.settings import Multiplier, Settings
from goal_env._envs.vector import BatchedEnv
from goal_env._support.progress import progress
from goal_env._support.types import Array, Record


class Experience(NamedTuple):
    """This holds one slot of every copy."""

    before: State
    queue: Array
    actions: Array
    after: State
    info: Record


class Copies(BatchedEnv):
    """An environment of dict observations. Only `experience` ends its episodes."""

    def __init__(
        self,
        problem: Problem,
        copies: int,
        multiplier: Multiplier = "queue",
        action: str | None = None,
        *,
        for_training: bool = True,
    ) -> None:
        settings = Settings(problem, "dict", multiplier, for_training=for_training, action=action)
        super().__init__(settings, copies, -1, AutoresetMode.DISABLED)
        self.view = settings.encoding.view


def experience(
    env: Copies, act: Callable[[State, Array], Array], n_slots: int, episode: int, seed: int
) -> Iterator[Experience]:
    """Yield `n_slots` slots of every copy, in episodes of `episode` slots."""

    def read(observation: dict[str, Array]) -> tuple[State, Array]:
        queue = observation.pop("queue", np.zeros((env.num_envs, 1)))
        return env.view.seen(observation), env.view.backlog_in(queue).astype(float)

    for slot in range(n_slots):
        if slot % episode == 0:
            state, queue = read(env.reset(seed=None if slot else seed * env.num_envs)[0])
            progress(slot / n_slots)
        observation, _, _, _, info = env.step(actions := act(state, queue))
        after, next_queue = read(observation)
        yield Experience(state, queue, actions, after, info)
        state, queue = after, next_queue
