"""From an environment's arguments to its problem, with a hint if another environment has it."""

from collections.abc import Callable, Collection
from typing import TypeVar

from goal_env._errors import InputError, unexpected_keyword
from goal_env._problems.load import load_problem
from goal_env._storage.networks import Definition, ProblemLike
from goal_env._types import Record

#: For each kind of problem, its environment and the keyword that takes the problem.
_ENVIRONMENTS = {
    "link": ("RemoteActuation-v0", "scenario"),
    "network": ("RemoteActuationNetwork-v0", "network"),
    "model": ("RemoteActuationModel-v0", "model"),
}
_SHARED_KEYS = ("observation", "multiplier", "queue_limit", "for_training", "render_mode")
Loaded = TypeVar("Loaded", bound=Definition)


def check_overrides(kind: str, given: Collection[str], known: Collection[str], own: str) -> None:
    """Refuse a keyword that overrides nothing. `own` is the environment's other argument."""
    environment, keyword = _ENVIRONMENTS[kind]
    for key in given:
        if key not in known:
            raise unexpected_keyword(environment, key, (keyword, own, *_SHARED_KEYS, *known))


def load_for(
    kind: str, load: Callable[..., Loaded], given: ProblemLike, overrides: Record
) -> Loaded:
    """Load a problem of this kind. One of another kind is refused, and its environment is named."""
    try:
        return load(given, **overrides)
    except InputError as error:
        try:
            found = load_problem(given).kind
        except InputError:
            raise error from None
        if found == kind:
            raise
        environment, keyword = _ENVIRONMENTS[found]
        raise InputError(
            f'{error}. Its environment is gymnasium.make("{environment}", {keyword}=...)'
        ) from None
