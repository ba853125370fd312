"""From an environment's arguments to its problem, with a hint if another environment has it."""

from collections.abc import Callable
from typing import TypeVar, cast

from goal_env._core.load import OtherKind, ProblemLike, load_problem
from goal_env._core.problem import Definition, Problem
from goal_env._errors import InputError, unexpected_keyword
from goal_env._types import Record

Loaded = TypeVar("Loaded", bound=Problem)
_SHARED_KEYS = ("observation", "multiplier", "queue_limit", "for_training", "render_mode")


def load_for(
    wanted: type[Loaded],
    load: Callable[..., Definition],
    given: ProblemLike | None,
    overrides: Record,
    own_key: str = "queue_levels",
) -> Loaded:
    """Load an environment's problem. `own_key` is the argument that not every environment has."""
    name, keyword = wanted.environment, wanted.argument
    for key in overrides:
        if key not in wanted.keys:
            raise unexpected_keyword(name, key, (keyword, own_key, *_SHARED_KEYS, *wanted.keys))
    if given is None:
        raise InputError(f"{name} needs {keyword}=: a {keyword.title()}, a task's name or a file")
    try:
        return cast(Loaded, load_problem(load(given, **overrides)))
    except OtherKind as error:
        other = error.problem
        call = f'gymnasium.make("{other.environment}", {other.argument}=...)'
        raise InputError(f"{error}. Its environment is {call}") from None
