"""From what a user hands to `evaluate` to a `Policy`: a table, a rule of ours, or an agent to ask.

What an agent observes is declared by an environment, by its own attributes, or by arguments.
"""

import functools
import inspect
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from gymnasium import ActionWrapper, Space
from numpy.typing import ArrayLike

from goal_env._core.encodings import ARGUMENTS, DictEncoding, Encoding, Index
from goal_env._core.frames import is_frame, read_policy_file
from goal_env._core.policy import Policy
from goal_env._core.problem import Problem
from goal_env._core.solution import Solution
from goal_env._core.tables import Mixture
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation import stable_baselines
from goal_env._evaluation.agent import rule_of
from goal_env._evaluation.black_boxes import Memoryless
from goal_env._evaluation.caller import Caller, Predicts
from goal_env._evaluation.environments import Environment, Wrapped, read_environment
from goal_env._evaluation.functions import asked_policy
from goal_env._evaluation.rules import Tables
from goal_env._support.errors import InputError, listing, notice, shown
from goal_env._support.types import Observation, PathLike, PerBudget

#: Anything that `evaluate` can score: a table, a mixture, a file, an agent, or a function.
PolicyLike: TypeAlias = (
    ArrayLike | Mixture | PathLike | Predicts | Callable[[Observation], ArrayLike]
)
#: An encoding, by its name or by its Gymnasium space.
EncodingLike: TypeAlias = str | Space[Any]


def infer_policy(
    agent: Any,
    problem: Problem,
    *,
    env: Any = None,
    deterministic: bool = True,
    observation: EncodingLike | None = None,
    queue_limit: PerBudget | None = None,
    queue_levels: int | None = None,
    memoryless: bool = False,
) -> Policy:
    """Return the policy that a user's agent is. The arguments are those of `evaluate`."""
    if inspect.isclass(agent):
        raise InputError(f"{agent.__name__} is a class: pass an instance of it")
    if isinstance(agent, Solution):
        raise InputError("this is a Solution: pass its policy, as in solve(scenario).policy")
    for name, flag in ("deterministic", deterministic), ("memoryless", memoryless):
        if not isinstance(flag, int | np.bool_) or flag not in (0, 1):
            raise InputError(f"{name} must be True or False, not {shown(flag)}")
    if env is not None:
        declared = read_environment(env)
    elif stable_baselines.is_model(agent):
        declared = stable_baselines.environment_of(agent)
    else:
        arguments = observation, queue_limit, queue_levels
        declared = Environment(problem, _own_encoding(agent, problem, *arguments))
    if env is not None or stable_baselines.is_model(agent):
        _check_arguments(declared, observation, queue_limit)

    if isinstance(problem, TabularProblem):
        if isinstance(agent, os.PathLike) or (isinstance(agent, str) and Path(agent).suffix):
            agent = problem.tables.policy_from_frame(read_policy_file(agent, problem.action_names))
        elif not (isinstance(declared.encoding, Index) and _is_by_index(agent)):
            agent = problem.tables.without_frames(agent)
    rule = rule_of(agent)
    if rule is None and (callable(agent) or hasattr(agent, "predict")):
        with _naming_hidden_fields(problem):
            policy: Policy = _agent_policy(
                agent, problem, declared, bool(deterministic), memoryless
            )
    elif any(isinstance(wrapper, ActionWrapper) for wrapper in declared.wrappers):
        raise InputError(
            "a table or a reference agent acts on the plain environment: leave out env="
        )
    elif rule is not None:  # It acts alike on every encoding, and keeps a queue of its own.
        policy = rule.in_problem(problem)
    else:
        encoding = _shown_in(problem, declared)
        levels_are_given = queue_levels is not None or env is not None
        policy = _table_policy(agent, problem, encoding, levels_are_given=levels_are_given)
    policy.asked = problem
    return policy


@contextmanager
def _naming_hidden_fields(problem: Problem) -> Iterator[None]:
    """Refuse an agent that looks for a hidden field in its observation."""
    try:
        yield
    except KeyError as error:
        if error.args and error.args[0] in problem.hidden:
            raise InputError(
                f'the agent needs the hidden {error.args[0]!r}. observation="belief" shows its law'
            ) from None
        raise


def _agent_policy(
    agent: Any, problem: Problem, declared: Environment, deterministic: bool, memoryless: bool
) -> Policy:
    """Return the policy of a function, or of an object with `predict`."""
    is_model, wrapped, form = stable_baselines.is_model(agent), None, None
    if getattr(agent, "shares_weights", False):  # It runs on any number of the sources it knows.
        n_steps = declared.encoding.queue_limit / declared.problem.constraints.most_spent
        encoding = problem.transfer.shared_features(
            declared.problem, n_steps * problem.constraints.most_spent
        )
    else:
        encoding, form = _shown_in(problem, declared), declared.action
        if declared.wrappers or declared.normalisers:
            encoding = wrapped = Wrapped(declared._replace(encoding=encoding))
        if is_model:
            outer = declared.wrappers[-1] if declared.wrappers else None
            actions = outer.action_space if outer else problem.actions(form).space()
            _check_spaces(agent, encoding.space(), actions)
    problem, encoding = problem.transfer.stand_in(encoding)
    caller = Caller(agent, encoding, problem.actions(form), deterministic, wrapped)
    if is_model:
        return stable_baselines.model_policy(caller, problem, encoding, deterministic, memoryless)
    return asked_policy(caller, problem, encoding, memoryless)


def _check_spaces(model: Any, observed: Space[Any], actions: Space[Any]) -> None:
    if model.observation_space != observed or model.action_space != actions:
        raise InputError(
            f"the model has the spaces {model.observation_space!s:.80} and {model.action_space}, "
            f"but the environment has {observed!s:.80} and {actions}"
        )


# What does it observe?


def _shown_in(problem: Problem, declared: Environment) -> Encoding:
    """Return what shows the states of a problem as an environment, perhaps of another, does."""
    learnt, trained = declared.encoding, declared.problem
    if trained == problem:
        return learnt
    if trained.kind.name == problem.kind.name:
        notice(
            f"the agent's environment has another {problem.kind} than it is scored on: "
            f"{trained.definition}"
        )
        if (found := problem.transfer.shown_by(learnt)) is not None:
            return found
        [name] = (k for k, cls in trained.encodings.classes.items() if cls is type(learnt))
        own = problem.encodings.named(name, learnt.queue_limit, getattr(learnt, "levels", None))
        if own.space() == learnt.space():
            return own
    raise InputError(
        f"the agent's environment has {trained.definition}, whose observations are not those of "
        f"{problem.definition}"
    )


def _check_arguments(declared: Environment, observation: Any, queue_limit: object) -> None:
    """Refuse arguments that contradict an environment."""
    problem, encoding = declared.problem, declared.encoding
    if isinstance(observation, str) and problem.encodings.classes.get(observation) is not type(
        encoding
    ):
        raise InputError(
            f"the agent's environment does not show observation={observation!r}: leave that out"
        )
    if queue_limit is not None and np.any(
        problem.constraints.queue_limit(queue_limit) != encoding.queue_limit
    ):
        raise InputError(
            f"the agent's environment has another queue_limit than {queue_limit}: leave that out"
        )


def _own_encoding(
    agent: object,
    problem: Problem,
    observation: EncodingLike | None,
    queue_limit: PerBudget | None,
    queue_levels: int | None,
) -> Encoding:
    """Return the encoding that the arguments name, or else the agent's own attributes."""
    if observation is None:
        observation = getattr(agent, "observation_space", "dict")
    noted = getattr(observation, ARGUMENTS, {})
    if queue_limit is None:
        queue_limit = getattr(agent, "queue_limit", noted.get("queue_limit"))
    queue_levels = queue_levels or noted.get("queue_levels")

    def named(name: str) -> Encoding:
        limit = problem.constraints.queue_limit(queue_limit, training=name == "features")
        return problem.encodings.named(name, limit, queue_levels)

    if not isinstance(observation, Space):
        return named(observation)
    for name in [noted["observation"]] if noted else problem.encodings.classes:
        with suppress(InputError):  # An encoding may be too wide to be had.
            if (encoding := named(name)).space() == observation:
                return encoding
    raise InputError(
        f"the agent observes {observation!s:.120}, which is no encoding of "
        f"{problem.encodings.view.description}: pass its environment as env=, or name the "
        "observation and the queue_limit"
    )


def declare_limit(agent: Any, problem: Problem, made: Sequence[Encoding]) -> Any:
    """Give an agent that declares no `queue_limit` that of the environments that its factory made.

    `made` has the encodings of those. Only the ones that show what the agent observes count.
    """
    is_asked = callable(getattr(agent, "predict", agent)) and rule_of(agent) is None
    space = getattr(agent, "observation_space", None)
    declares = hasattr(agent, "queue_limit") or hasattr(space, ARGUMENTS)
    if not is_asked or declares or stable_baselines.is_model(agent) or problem.budget is None:
        return agent
    alike = [
        x for x in made if (x.space() == space if space is not None else type(x) is DictEncoding)
    ]
    if len(limits := {str(x.queue_limit): x.queue_limit for x in alike}) > 1:
        raise InputError(
            f"the factory's environments have the queue limits {listing(limits)}: say which the "
            "agent reads, by its attribute queue_limit"
        )
    if limits:
        agent = functools.partial(agent) if inspect.ismethod(agent) else agent
        [agent.queue_limit] = limits.values()
    return agent


# A table.


def _table_policy(
    table: Any, problem: Problem, encoding: Encoding, *, levels_are_given: bool
) -> Policy:
    if not isinstance(problem, TabularProblem):
        given = type(table).__name__ if np.ndim(table) else shown(table)
        raise InputError(
            f"a {problem.kind}'s policy must be an agent with predict, or a function from "
            f"observations to actions, not {given}"
        )
    if not isinstance(table, Mixture | list | tuple) and not hasattr(table, "__array__"):
        raise InputError(
            "a policy must be a table of probabilities, an agent with predict, or a "
            f"function of observations, not {shown(table)}"
        )
    if isinstance(encoding, Index) and not isinstance(table, Mixture):
        return _indexed_table(table, problem, encoding, levels_are_given)
    return Tables(problem, table)


def _is_by_index(table: Any) -> bool:
    """Return whether a frame has numbers for labels, as one over observation="discrete" does."""
    return is_frame(table) and all(list(axis) == list(range(len(axis))) for axis in table.axes)


def _indexed_table(
    table: Any, problem: TabularProblem, encoding: Index, levels_are_given: bool
) -> Policy:
    """Read a table over `observation="discrete"`, whose length tells the levels of the queue."""
    if getattr(table, "states", None) is not None:
        return Tables(problem, table)
    if hasattr(table, "sort_index"):  # It is a pandas series, whose labels are the indices.
        table = table.sort_index()
        if list(table.index) != list(range(len(table))):
            raise InputError('a series over observation="discrete" needs the index 0, 1, 2, ...')
    entries, size = problem.actions().entries(table), encoding.view.space.size
    index = encoding
    if not levels_are_given:
        levels = max(len(entries) // size, 1) ** (1 / max(encoding.view.n_queues, 1))
        index = Index(encoding.view, encoding.queue_limit, round(levels))
    if len(entries) != (levels := index.all_levels) * size:
        raise InputError(
            f'a table over observation="discrete" must be flat, with {size:,} entries for each of '
            f"{levels if levels_are_given else 'the'} levels of the queue, not of shape "
            f"{entries.shape}"
        )
    answers = problem.actions().answer(entries, len(entries))
    by_level = answers.reshape(levels, size, -1)[:, encoding.view.space.index(problem.space.grid())]
    if (by_level == by_level[0]).all():
        return Tables(problem, problem.tables.as_policy(by_level[0]))
    return Memoryless(problem, index, lambda state, backlog: answers[index.encode(state, backlog)])
