"""Finding a link's encoding: by its name, by its space, or from an observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from goal_env._errors import InputError, listing, notice, unknown
from goal_env._model.encodings import (
    DictEncoding,
    Encoding,
    FlattenedDict,
    FlattenedIndex,
    Index,
    Observer,
    OneHot,
    Triple,
)
from goal_env._model.features import Features, UnchargedFeatures
from goal_env._model.scenario import Scenario
from goal_env._model.state import State

ENCODINGS: dict[str, type[Encoding]] = {
    "dict": DictEncoding,
    "one_hot": OneHot,
    "triple": Triple,
    "discrete": Index,
    "features": Features,
}


def named_encoding(
    name: str, scenario: Scenario, queue_limit: float, queue_levels: int | None = None
) -> Encoding:
    if not isinstance(name, str) or name not in ENCODINGS:
        raise unknown("observation", name, ENCODINGS)
    if queue_levels is None:
        return ENCODINGS[name](scenario, queue_limit)
    if name != "discrete":
        raise InputError(f'queue_levels is for observation="discrete", not {name!r}')
    return Index(scenario, queue_limit, queue_levels)


def encoding_of(space: spaces.Space[Any], scenario: Scenario, queue_limit: float) -> Encoding:
    """The encoding that has this space. `queue_limit` serves those whose space does not tell it."""
    candidates: list[Encoding] = []
    shown = space.get("queue") if isinstance(space, spaces.Dict) else space
    if isinstance(shown, spaces.Box) and (top := np.float32(shown.high.flat[-1])) > 0:
        # str gives the short decimal that was rounded to single precision.
        own = queue_limit if top == np.float32(queue_limit) else float(str(top))
        samples = float(str(top * np.float32(Features.LINEAR_UNIT)))
        if np.isfinite(own):
            candidates += [kind(scenario, own) for kind in (DictEncoding, Triple, FlattenedDict)]
            limit = samples * scenario.sample_cost
            candidates += [kind(scenario, limit) for kind in (Features, UnchargedFeatures)]
        candidates.append(OneHot(scenario, queue_limit))
    if space.is_np_flattenable and (levels := spaces.flatdim(space) // scenario._space.size):
        kind = Index if isinstance(space, spaces.Discrete) else FlattenedIndex
        candidates.append(kind(scenario, queue_limit, levels))
    for encoding in candidates:
        if (own_space := encoding.space()) == space and own_space.dtype == space.dtype:
            return encoding
    raise InputError(
        f"the agent observes {space!s:.120}, which is no encoding of {_link(scenario)}"
    )


def is_observation(encoding: Observer, batch: Any) -> bool:
    """Whether the encoding could have given this batch."""
    try:
        parts, queue = encoding.read(batch)
        again = encoding.batch(encoding.checked(parts), queue.astype(float))
    except InputError:
        return False
    pairs = [(again[k], batch[k]) for k in again] if isinstance(again, dict) else [(again, batch)]
    in_range = ((queue >= 0) & (queue <= encoding.queue_limit * (1 + 1e-6))).all()
    return bool(in_range) and all(np.allclose(*pair, rtol=1e-4, atol=1e-5) for pair in pairs)


class StateReader:
    """Reads the state from an observation in any encoding: 0-d from one, and 1-d from a batch."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._states = scenario, scenario._space
        self._index = Index(scenario, 1.0)
        self._by_length: dict[int, list[Encoding]] = {}
        for kind in (Triple, OneHot, Features, UnchargedFeatures):
            encoding = kind(scenario, 1e30)
            alike = self._by_length.setdefault(len(encoding.one(State(0, 0), 0.0)), [])
            if not any(isinstance(encoding, type(other)) for other in alike):
                alike.append(encoding)

    def __call__(self, observation: Any, last_shape: tuple[int, ...] | None = None) -> State:
        """`last_shape` is that of the states read before, if any were.

        Environments give vectors as floats and indices as integers, so an array's type tells three
        indices from one triple. A list of Python integers may be either.
        """
        if isinstance(observation, Mapping):
            if not set(names := self._states.names) <= observation.keys():
                raise InputError(f"a dict observation needs the keys {listing(names)}")
            return self._index.checked([observation[name] for name in names])
        values = np.asarray(observation)
        fitting = self._by_length.get(values.shape[-1], []) if values.ndim in (1, 2) else []
        if len(fitting) > 1:
            fitting = [e for e in fitting if is_observation(e, np.atleast_2d(values))] or fitting
        if values.dtype.kind in "iu" and values.ndim < 2 and (values >= 0).all():
            typed = not isinstance(observation, list | tuple) or type(observation[0]) is not int
            one_vector = fitting and is_observation(fitting[0], values[None])
            if typed or values.shape == last_shape or not one_vector:
                fitting = [self._index]
            elif last_shape is None:
                notice(
                    f"a list of {len(values)} integers is read as one observation: pass floats to "
                    'say so, or an integer array for a batch of "discrete" observations'
                )
        if not fitting:
            raise InputError(f"shape {values.shape} is no observation of {_link(self._scenario)}")
        return self._index.checked(fitting[0].read(values)[0])


def _link(scenario: Scenario) -> str:
    parts = "".join(f", {name} ({part})" for name, part in scenario._parts.items())
    return f"a source with {scenario.n_states} states{parts}"
