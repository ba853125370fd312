"""Slots of experience in the real environment, as a learner without a model sees them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from goal_env._envs.link import RemoteActuationVectorEnv
from goal_env._envs.network import RemoteActuationNetworkVectorEnv
from goal_env._model.network import Problem
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._progress import progress
from goal_env._types import Array


class Slots(NamedTuple):
    """One slot of every copy."""

    before: State
    queue: Array
    actions: Array
    after: State
    info: dict[str, Any]


def training_copies(problem: Problem, copies: int, **arguments: Any) -> Any:
    """With dict observations, and episodes that only `experience` ends."""
    kind: Any = RemoteActuationNetworkVectorEnv
    if isinstance(problem, Scenario):
        kind = RemoteActuationVectorEnv
    endless = {"max_episode_steps": -1, "autoreset_mode": AutoresetMode.DISABLED}
    return kind(copies, problem, observation="dict", for_training=True, **endless, **arguments)


def experience(
    env: Any, act: Callable[[State, Array], Array], steps: int, episode: int, seed: int
) -> Iterator[Slots]:
    """At most `steps` steps, summed over the copies, in episodes of `episode` slots."""

    def read(observation: dict[str, Array]) -> tuple[State, Array]:
        queue = observation.pop("queue", np.zeros((env.num_envs, 1)))
        return State(**observation), queue[:, 0].astype(float)

    slots = steps // env.num_envs
    for slot in range(slots):
        if slot % episode == 0:
            state, queue = read(env.reset(seed=None if slot else seed * env.num_envs)[0])
            progress(slot / slots)
        observation, _, _, _, info = env.step(actions := act(state, queue))
        after, next_queue = read(observation)
        yield Slots(state, queue, actions, after, info)
        state, queue = after, next_queue
