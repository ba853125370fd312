"""The problem of the listed beliefs. Its frames have a column for each hidden value."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from goal_env._core.frames import rows_for
from goal_env._core.tables import probabilities
from goal_env._errors import InputError, listing
from goal_env._hidden.nets import Merging
from goal_env._model.model import Model, hiding_of
from goal_env._model.problem import ModelProblem
from goal_env._types import Array


def belief_columns(model: Model) -> list[str]:
    """Return what a frame calls the probability of each hidden value."""
    each = (zip(model.hidden, value, strict=True) for value in hiding_of(model).secrets)  # type: ignore[call-overload]
    return ["P(" + ", ".join(f"{name}={x}" for name, x in pairs) + ")" for pairs in each]


class ListedProblem(ModelProblem):
    """`chances` are the names of those columns, which tell beliefs apart to this `tolerance`."""

    def __init__(self, model: Model, chances: Sequence[str] = (), tolerance: float = 1e-12) -> None:
        super().__init__(model)
        self.chances, self.tolerance = list(chances), tolerance

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:  # type: ignore[override]
        return type(self), (self.definition, self.chances, self.tolerance)

    def state_columns(self) -> dict[str, Sequence[Any]]:
        columns = super().state_columns()
        if self.chances:
            # One belief must read alike beside any visible fields, however it was reached.
            keys = Merging(self.tolerance).spread(np.array(columns.pop("belief"))).key
            beliefs = (keys / round(1 / self.tolerance)).T.tolist()
            columns |= dict(zip(self.chances, beliefs, strict=True))
        return columns

    def fields_beside(self, field: str) -> list[str]:
        """One probability cannot rise while the others are held."""
        held = super().fields_beside(field)
        return [name for name in held if field not in self.chances or name not in self.chances]

    def rows_in(self, frame: Any) -> Array:
        """A belief takes the row of the nearest one with the same visible fields."""
        from scipy.spatial import KDTree  # It is slow to import.

        states = self.state_columns()
        if missing := [name for name in self.chances if name not in frame]:
            raise InputError(f"the policy lacks the columns {listing(missing)}")
        own = np.transpose([states.pop(name) for name in self.chances])
        given = probabilities("a policy's beliefs", frame[self.chances])
        if states:  # Beliefs with other visible fields are put far apart.
            sights = frame.drop_duplicates([name for name in states if name in frame] or None)
            rows = {name: frame[name].tolist() for name in states if name in frame}
            own = np.column_stack([own, 10 * rows_for(states, sights)])
            given = np.column_stack([given, 10 * rows_for(rows, sights)])
        return KDTree(given).query(own)[1]
