"""Whether a user's agent is scored on the observations that its factory trained it on.

An agent that does not say otherwise is shown the plain environment's. One that learnt from others
may well answer to those, and get a score that is not its own.
"""

from collections.abc import Sequence
from math import isclose
from typing import Any

from goal_env._errors import notice
from goal_env._model.encodings import Observer
from goal_env._policies.base import Policy
from goal_env._policies.predictors import Predictor
from goal_env._policies.reactive import QueueBlind, Unpredictable


def warn_of_other_observations(agent: Any, policy: Policy, made: Sequence[Observer]) -> None:
    """`made` has the encodings of the environments that the factory made."""
    if not made or not isinstance(policy, Unpredictable | Predictor):
        return
    limits = [own.queue_limit for own in made if type(own) is type(policy.interface.encoding)]
    if not limits:
        if not hasattr(agent, "observation_space"):
            notice(
                "the agent is scored on dict observations, but its factory's environment shows "
                "others. Say what it observes: agent.observation_space = env.observation_space"
            )
    elif not isinstance(policy, QueueBlind) and not any(
        isclose(limit, policy.queue_limit, rel_tol=1e-6) for limit in limits
    ):
        notice(
            f"the agent is scored with a queue of up to {policy.queue_limit:g}, but its factory's "
            f"environment has {limits[0]:g}. Say which it needs: agent.queue_limit = {limits[0]:g}"
        )
