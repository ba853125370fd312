"""The arguments of `evaluate` that say how an agent observes, and warnings where they are idle."""

from gymnasium import spaces

from goal_env._errors import InputError, notice
from goal_env._model.dynamics import checked_queue_limit
from goal_env._model.encodings import Encoding, Index, Observer
from goal_env._model.network import Links, Problem
from goal_env._model.network_encodings import (
    NetworkEncoding,
    named_network_encoding,
    network_encoding_of,
)
from goal_env._model.network_runs import network_queue_limit
from goal_env._model.recognition import encoding_of, named_encoding
from goal_env._model.scenario import Scenario

#: An encoding's name, or its space.
Observation = str | spaces.Space[object]


def link_encoding(
    link: Scenario, observation: Observation, queue_limit: float | None, queue_levels: int | None
) -> Encoding:
    limit = checked_queue_limit(link, queue_limit, training=observation == "features")
    if not isinstance(observation, spaces.Space):
        return named_encoding(observation, link, limit, queue_levels)
    encoding = encoding_of(observation, link, limit)
    if queue_levels is not None and not (
        isinstance(encoding, Index) and encoding.levels == queue_levels
    ):
        notice(f"queue_levels={queue_levels!r} is ignored: it does not fit the space observed")
    return encoding


def network_encoding(
    network: Links, observation: Observation, queue_limit: float | None
) -> NetworkEncoding:
    features = observation == "features" or isinstance(observation, spaces.Box)
    limit = network_queue_limit(network, queue_limit, training=features)
    if isinstance(observation, spaces.Space):
        return network_encoding_of(observation, network, limit)
    return named_network_encoding(observation, network, limit)


def check_unused(
    problem: Problem, observation: Observation, queue_limit: float | None, queue_levels: int | None
) -> Observer | None:
    """Return the encoding that the arguments name, or warn of a bad one and return None."""
    try:
        if isinstance(problem, Links):
            return network_encoding(problem, observation, queue_limit)
        return link_encoding(problem, observation, queue_limit, queue_levels)
    except InputError as error:
        notice(f"an argument is ignored, since this agent does not need it: {error}")
        return None


def warn_if_overruled(problem: Problem, asked: Observation, used: Observer) -> None:
    """Warn if `observation=` names another encoding than the agent's own, which is `used`."""
    if isinstance(asked, str) and asked == "dict":  # the default
        return
    wanted = check_unused(problem, asked, used.queue_limit, None)
    if wanted is not None and not isinstance(used, type(wanted)):
        notice(f"observation={asked!r:.60} is ignored: the agent has its own observation_space")
