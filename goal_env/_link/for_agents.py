"""What our agents need to know of a link, and how those from other links observe it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from goal_env._core.encodings import Encoding
from goal_env._core.for_agents import TabularForAgents
from goal_env._core.transfer import Transfer
from goal_env._evaluation.rules import Rule
from goal_env._link.costs import cost_unit, mean_costs
from goal_env._link.learning import estimate_link, rule_for_estimate
from goal_env._link.scenario import (
    Scenario,
    pulls,
    receiver_of,
)
from goal_env._link.training import (
    horizon,
)
from goal_env._support.types import Array

if TYPE_CHECKING:
    from goal_env._link.problem import LinkProblem


class LinkForAgents(TabularForAgents):
    """What our agents need to know of a link."""

    problem: LinkProblem
    definition: Scenario

    def horizon(self) -> float:
        return horizon(self.definition)

    def unmet_need(self, agent: str) -> str | None:
        link = self.definition
        if agent == "age-threshold" and link.age is None and not receiver_of(link):
            return "a scenario with an age, such as --age gives"
        if agent in ("on-mismatch", "on-change") and pulls(link):
            return "a sender that sees the source, not a receiver that pulls"
        return None

    def learnt(
        self, copies: int, stops: Sequence[int], seed: int
    ) -> Iterator[tuple[Scenario, Rule]]:
        for estimate in estimate_link(self.problem, copies, stops, seed):
            yield estimate, rule_for_estimate(self.problem, type(self.problem)(estimate))

    def random_policy(self) -> Array:
        return np.full(
            self.problem.space.shape[:2],
            min(self.problem.budget / self.problem.constraints.most_spent, 1.0),
        )

    def slot_costs(self) -> Array:
        """They are measured from silence, and a saving that is only rounding counts as none."""
        link, saving = self.definition, mean_costs(self.definition).saving
        rounding = 1e-10 * cost_unit(link) + 1e-14 * link.cost.max()
        return np.stack([0 * saving, np.where(saving == 0, 0, rounding - saving)], axis=-1)

    def wants_sample(self) -> Array:
        """A puller must take its estimate to be wrong."""
        states = self.problem.space.at(np.arange(self.problem.space.size))
        return (states.source != states.estimate) | pulls(self.definition)

    def may_trap(self, thresholds: Array) -> bool:
        """An estimate that never sends is a trap, and so is a sample that is kept at the cap."""
        names, by_estimate = self.problem.space.names, np.moveaxis(thresholds, 1, 0)
        if "sample_age" in names:
            at_cap = thresholds.take(-1, names.index("sample_age"))
            by_estimate = np.moveaxis(at_cap, names.index("sample"), 0)
        return bool((by_estimate.reshape(len(by_estimate), -1) <= 0).all(axis=1).any())


class LinkTransfer(Transfer):
    """An encoding of another link serves if its fields have the same sizes."""

    problem: LinkProblem
    definition: Scenario

    def shown_by(self, learnt: Encoding) -> Encoding | None:
        return learnt if learnt.view.sizes == self.problem.encodings.view.sizes else None
