"""From an environment's arguments to its problem, with a hint if another environment has it."""

from typing import Any

from goal_env._core.load import OtherKind, ProblemLike, load_problem
from goal_env._core.problem import Problem
from goal_env._envs.settings import Settings
from goal_env._support.errors import InputError, unexpected_keyword
from goal_env._support.types import Record

_SHARED_KEYS = ("observation", "multiplier", "queue_limit", "for_training", "render_mode")


def settings_for(
    wanted: type[Problem], given: ProblemLike | None, overrides: Record, *shared: Any, **own: Any
) -> Settings:
    """Load an environment's problem, and check its other arguments.

    `shared` are the arguments of `Settings` that every environment has, and `own` the others.
    """
    kind = wanted.kind
    name, keyword = kind.environment, kind.argument
    for key in overrides:
        if key not in kind.keys:
            raise unexpected_keyword(name, key, (keyword, *own, *_SHARED_KEYS, *kind.keys))
    if given is None:
        raise InputError(f"{name} needs {keyword}=: a {keyword.title()}, a task's name or a file")
    try:
        definition = kind.load(given, **overrides)
    except OtherKind as error:
        other = error.problem.kind
        call = f'gymnasium.make("{other.environment}", {other.argument}=...)'
        raise InputError(f"{error}. Its environment is {call}") from None
    return Settings(load_problem(definition), *shared, **own)
