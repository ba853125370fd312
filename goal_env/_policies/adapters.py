"""Whatever a user brings to be scored, as a kind of policy."""

import inspect
from typing import Any

import numpy as np

from goal_env._errors import InputError, listing, notice
from goal_env._model.encodings import Index
from goal_env._model.interfaces import LinkInterface
from goal_env._model.matrices import is_numbering, positions
from goal_env._model.network import Links, Problem
from goal_env._model.policies import Mixture, probabilities
from goal_env._model.scenario import Scenario
from goal_env._policies.agent import rule_of
from goal_env._policies.base import Policy, steps_for
from goal_env._policies.functions import function_policy
from goal_env._policies.models import is_model, model_policy
from goal_env._policies.network_adapters import as_network_policy
from goal_env._policies.options import check_unused, link_encoding, warn_if_overruled
from goal_env._policies.predictors import Predictor
from goal_env._policies.provenance import own_observation, own_queue_limit, warn_of_unknown_limit
from goal_env._policies.reactive import Reactive
from goal_env._policies.rules import Tables


def as_policy(
    agent: Any,
    scenario: Problem,
    *,
    deterministic: bool = True,
    observation: Any = "dict",
    queue_limit: float | None = None,
    queue_levels: int | None = None,
    steps: int | None = None,
) -> Policy:
    """The arguments are those of `evaluate`."""
    if inspect.isclass(agent):
        raise InputError(f"{agent.__name__} is a class: pass an instance of it")
    if not isinstance(deterministic, int | np.bool_ | np.integer) or deterministic not in (0, 1):
        notice(
            f"deterministic must be True or False: {deterministic!r:.60} is taken as "
            f"{bool(deterministic)}"
        )
    if isinstance(scenario, Links) and queue_levels is not None:
        notice('queue_levels is ignored: a network has no observation "discrete"')
    if (rule := rule_of(agent)) is not None:
        # It acts alike on every encoding, and keeps a queue of its own.
        check_unused(scenario, observation, queue_limit, queue_levels)
        return rule.in_scenario(scenario)
    steps = steps or steps_for(scenario)
    if isinstance(scenario, Links):
        return as_network_policy(agent, scenario, deterministic, observation, queue_limit, steps)
    queue_limit = own_queue_limit(agent) if queue_limit is None else queue_limit
    own = own_observation(agent, observation)
    encoding = link_encoding(scenario, own, queue_limit, queue_levels)
    if own is not observation:
        warn_if_overruled(scenario, observation, encoding)
    interface = LinkInterface(scenario, encoding)
    if is_model(agent):
        if queue_limit is None:
            warn_of_unknown_limit(agent, encoding)
        return model_policy(agent, interface, deterministic)
    if hasattr(agent, "predict"):
        return Predictor(agent, interface, deterministic)
    if callable(agent):
        return function_policy(agent, interface, steps)
    if not isinstance(agent, Mixture | list | tuple) and not hasattr(agent, "__array__"):
        raise InputError(
            "a policy must be a table of send probabilities, an agent with predict, or a "
            f"function of observations, not {agent!r:.60}"
        )
    if isinstance(encoding, Index) and not isinstance(agent, Mixture):
        return _indexed_table(agent, scenario, encoding, fixed=queue_levels is not None)
    return Tables(scenario, _in_state_order(agent, scenario))


def _indexed_table(table: Any, scenario: Scenario, encoding: Index, fixed: bool) -> Policy:
    """A table over `observation="discrete"`. Its length gives the levels, unless `fixed`."""
    if np.ndim(table) == 2 and np.shape(table)[1] == 2:
        raise InputError(
            "a table needs one send probability for each index, not a value for each action: "
            "for Q-values pass table.argmax(axis=1), and for probabilities table[:, 1]"
        )
    chances, size = probabilities("a policy's entries", table), scenario._space.size
    levels = encoding.levels if fixed else max(chances.size // size, 1)
    if chances.shape != (levels * size,):
        raise InputError(
            f'a table over observation="discrete" must be flat, with {size:,} entries for each of '
            f"{levels if fixed else 'the'} levels of the queue, not of shape {chances.shape}"
        )
    by_level = chances.reshape(levels, *scenario._space.shape)
    if (by_level == by_level[0]).all():
        return Tables(scenario, by_level[0])
    index = Index(scenario, encoding.queue_limit, levels)
    return Reactive(
        LinkInterface(scenario, index), lambda state, queue: chances[index.batch(state, queue)]
    )


def _in_state_order(table: Any, scenario: Scenario) -> Any:
    """A data frame's rows and columns are matched to the states by name."""
    if not (hasattr(table, "columns") and hasattr(table, "index")):
        return table
    orders = []
    for axis in (table.index, table.columns):
        names = [str(name) for name in axis]
        order = positions(scenario.labels, names) if len(names) == scenario.n_states else None
        if order is None and not is_numbering(names):
            raise InputError(
                f"the policy names the states {listing(names)}, but they are "
                f"{listing(scenario.labels)}"
            )
        orders.append(order or range(len(names)))
    return np.asarray(table)[np.ix_(*orders)]
