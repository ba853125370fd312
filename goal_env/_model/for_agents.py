"""What our agents need to know of a model, and how those from other models observe it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from goal_env._core.encodings import (
    Encoding,
    Index,
)
from goal_env._core.for_agents import TabularForAgents
from goal_env._core.transfer import Transfer
from goal_env._evaluation.rules import Rule
from goal_env._model.estimation import estimate_model, rule_for_model
from goal_env._model.model import (
    Model,
    budget_names,
    fields_of,
    hiding_of,
    rates_of,
)
from goal_env._model.states import indices_among
from goal_env._model.training import (
    blind_table,
    model_horizon,
    prob_within_budget,
)
from goal_env._model.view import (
    ModelFeatures,
    ModelView,
    Translated,
)
from goal_env._support.errors import InputError, listing
from goal_env._support.types import Array

if TYPE_CHECKING:
    from goal_env._model.problem import ModelProblem

#: These cannot look ahead over a decision that lasts for more than so many slices of time.
_TRAIN_ON_SLICES, _MOST_SLICES = ("ppo", "dqn", "sb3-ppo", "sb3-dqn", "q-learning"), 100


class ModelForAgents(TabularForAgents):
    """What our agents need to know of a model."""

    problem: ModelProblem
    definition: Model

    def horizon(self) -> float:
        return model_horizon(self.definition)

    def unmet_need(self, agent: str) -> str | None:
        if agent == "value-iteration" and self.problem.constraints.has_several_budgets:
            return "a single budget, since it bisects on one price"
        if (durations := self.problem.durations) is None:
            return None
        if agent == "ppo-lagrangian":
            return "steps that all take one slot, since it minimises the cost per step"
        if agent in _TRAIN_ON_SLICES and np.median(durations) > _MOST_SLICES * durations.min():
            return (
                f"usual durations of at most {_MOST_SLICES} times the shortest, since it learns "
                f"from slices of time that are as short as that, {durations.min():g}"
            )
        return None

    def learnt(self, copies: int, stops: Sequence[int], seed: int) -> Iterator[tuple[Model, Rule]]:
        for estimate in estimate_model(self.problem, copies, stops, seed):
            yield estimate, rule_for_model(self.problem, type(self.problem)(estimate))

    def random_policy(self) -> Array:
        return blind_table(self.definition, prob_within_budget(self.definition))

    def slot_costs(self) -> Array:
        return rates_of(self.definition)[0]


class ModelTransfer(Transfer):
    """An encoding of another model is translated, state by state."""

    problem: ModelProblem
    definition: Model

    def shown_by(self, learnt: Encoding) -> Encoding | None:
        view, own = learnt.view, self.problem.view
        assert isinstance(view, ModelView)
        shows_fields = fields_of(view.model) and not isinstance(learnt, ModelFeatures | Index)
        if self.problem.hidden != view.model.hidden and (
            learnt.shows_past or set(self.problem.hidden) - set(view.model.hidden)
        ):
            names = set(self.problem.hidden) - set(view.model.hidden)
            raise InputError(
                f"the agent needs the hidden {listing(sorted(names))}"
                if names
                else f"the agent needs the belief of {view.model}"
            )
        if learnt.shows_past and not _hide_alike(view.model, own.model):
            raise InputError(
                f"the agent needs a model whose fields take the values of {view.model}"
            )
        if view.n_queues != own.n_queues and (view.queue_shape or own.queue_shape):
            raise InputError(f"the agent was trained on {view.model}, which has other budgets")
        if view.queue_shape and budget_names(view.model) != self.problem.constraints.budget_names:
            raise InputError(f"the agent's queues are those of {view.model}: keep their order")
        if (
            shows_fields
            and self.problem.hidden == view.model.hidden
            and (*view.sizes.items(), view.has_queue)
            == (
                *own.sizes.items(),
                own.has_queue,
            )
        ):
            return None
        return Translated(learnt, indices_among(view.model.states, own.model.states, "the agent"))


def _hide_alike(one: Model, two: Model) -> bool:
    """Return whether a belief or a history of one means the same in the other."""
    first, second = hiding_of(one), hiding_of(two)
    return (first.observations, first.hidden_states) == (second.observations, second.hidden_states)
