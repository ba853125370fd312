"""From an environment's arguments to its problem, with a hint if another environment has it."""

from collections.abc import Callable, Collection
from typing import NamedTuple, TypeVar

from goal_env._errors import InputError, unexpected_keyword
from goal_env._model.model import MODEL_KEYS
from goal_env._model.network import NETWORK_KEYS
from goal_env._model.scenario import KEYS
from goal_env._problems.load import load_problem
from goal_env._storage.networks import Definition, ProblemLike
from goal_env._types import Record

Loaded = TypeVar("Loaded", bound=Definition)


class _Environment(NamedTuple):
    name: str
    #: The argument that takes the problem.
    keyword: str
    #: The other argument that not every environment has.
    own_key: str
    #: The values of the problem that may be overridden.
    overrides: Collection[str]


_BY_KIND = {
    "link": _Environment("RemoteActuation-v0", "scenario", "queue_levels", KEYS),
    "network": _Environment("RemoteActuationNetwork-v0", "network", "action", NETWORK_KEYS),
    "model": _Environment("RemoteActuationModel-v0", "model", "queue_levels", MODEL_KEYS),
}
_SHARED_KEYS = ("observation", "multiplier", "queue_limit", "for_training", "render_mode")


def load_for(
    kind: str, load: Callable[..., Loaded], given: ProblemLike | None, overrides: Record
) -> Loaded:
    """Load a problem of this kind. One of another kind is refused, and its environment is named."""
    own = _BY_KIND[kind]
    for key in overrides:
        if key not in own.overrides:
            known = (own.keyword, own.own_key, *_SHARED_KEYS, *own.overrides)
            raise unexpected_keyword(own.name, key, known)
    if given is None:
        raise InputError(
            f"{own.name} needs {own.keyword}=: a {own.keyword.title()}, a task's name or a file"
        )
    try:
        return load(given, **overrides)
    except InputError as error:
        try:
            other = _BY_KIND[load_problem(given).kind]
        except InputError:
            raise error from None
        if other is own:
            raise
        raise InputError(
            f'{error}. Its environment is gymnasium.make("{other.name}", {other.keyword}=...)'
        ) from None
