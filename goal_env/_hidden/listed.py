"""The problem of the listed beliefs. Its frames have a column for each hidden value."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from goal_env._core.frames import rows_for
from goal_env._core.problem import Averages
from goal_env._core.tables import Mixture, probabilities
from goal_env._hidden.belief_grids import Merging
from goal_env._hidden.beliefs import Beliefs
from goal_env._hidden.bracket import true_occupancy
from goal_env._model.mdp import cost_scale
from goal_env._model.model import Model, hiding_of
from goal_env._model.problem import ModelProblem
from goal_env._model.tables import ModelTables
from goal_env._support.errors import InputError, listing
from goal_env._support.types import Array


def belief_columns(model: Model) -> list[str]:
    """Return what a frame calls the probability of each hidden value."""
    each = (zip(model.hidden, value, strict=True) for value in hiding_of(model).hidden_states)  # type: ignore[call-overload]
    return ["P(" + ", ".join(f"{name}={x}" for name, x in pairs) + ")" for pairs in each]


class ListedProblem(ModelProblem):
    """The ordinary problem of some listed beliefs, with the budgets of the model that hides them.

    Attributes:
        probabilities: the names of the columns that hold a belief.
    """

    def __init__(self, hidden: Model, beliefs: Beliefs) -> None:
        super().__init__(beliefs.model.replace(budget=hidden.budget))
        self.hidden_model, self.beliefs, self.probs = hidden, beliefs, belief_columns(hidden)
        self.tables = BeliefTables(self)
        self.hidden_cost_scale = cost_scale(hidden)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:  # type: ignore[override]
        return type(self), (self.hidden_model, self.beliefs)

    def with_mean_spending(self) -> ModelProblem:  # type: ignore[override]
        return ModelProblem(self.definition).with_mean_spending()

    def varying(self, name: str | None) -> tuple[ModelProblem, int]:  # type: ignore[override]
        return ModelProblem(self.definition).varying(name)

    def true_averages(self, policy: Mixture) -> Averages:
        """Return a controller's exact means on the true states, and its shares of these beliefs."""
        each = [true_occupancy(self.beliefs, table) for table in policy.tables]
        by_state, by_belief = (np.average(x, 0, policy.weights) for x in zip(*each, strict=True))
        return Averages(ModelProblem(self.hidden_model).averages(by_state).means, by_belief)


class BeliefTables(ModelTables):
    """Their frames have a column for the probability of each hidden value."""

    problem: ListedProblem

    def state_columns(self) -> dict[str, Sequence[Any]]:
        """One belief must read alike beside any visible fields, however it was reached."""
        columns, belief_grid, points = (
            super().state_columns(),
            self.problem.beliefs.belief_grid,
            self.problem.beliefs.point,
        )
        del columns["belief"]
        if isinstance(belief_grid, Merging):
            points = belief_grid.spread(points).key / round(1 / belief_grid.tolerance)
        else:
            points = np.char.mod("%.12g", points).astype(float)
        return columns | dict(zip(self.problem.probs, points.T.tolist(), strict=True))

    def fields_beside(self, field: str) -> list[str]:
        """One probability cannot rise while the others are held."""
        held = super().fields_beside(field)
        return [
            name
            for name in held
            if field not in self.problem.probs or name not in self.problem.probs
        ]

    def rows_in(self, frame: Any) -> Array:
        """Each belief needs a row with its visible fields, and its probabilities to six places."""
        from scipy.spatial import KDTree  # It is slow to import.

        states = self.state_columns()
        if missing := [name for name in self.problem.probs if name not in frame]:
            raise InputError(f"the policy lacks the columns {listing(missing)}")
        own = np.transpose([states.pop(name) for name in self.problem.probs])
        given = probabilities("a policy's beliefs", frame[self.problem.probs])
        # The logarithms tell apart small probabilities, which may decide an action.
        own, given = (np.hstack([x, 1e-10 * np.log(x + 1e-300)]) for x in (own, given))
        if fields := [name for name in states if name in frame]:
            # Beliefs with other visible fields are put far apart.
            observations = frame.drop_duplicates(fields)
            rows = {name: frame[name].tolist() for name in fields}
            own = np.column_stack([own, 10 * rows_for(states, observations)])
            given = np.column_stack([given, 10 * rows_for(rows, observations)])
        distance, nearest = KDTree(given).query(own, p=np.inf)
        if distance.max() > 1e-6:
            raise InputError(f"the policy has no row for {self.state_name(distance.argmax())}")
        if len(given) < len(np.unique(own, axis=0)):
            raise InputError(
                f"the policy has {len(given):,} rows for {len(own):,} beliefs, so some are missing"
            )
        return nearest
