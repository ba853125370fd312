"""Certainty equivalence: act at random, estimate the model, and solve the estimate."""

from __future__ import annotations

import numpy as np

from goal_env._core.load import ProblemLike, load_problem
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.curve import Callback, even_stops
from goal_env._link.scenario import Scenario
from goal_env._model.model import Model
from goal_env._network.network import Network
from goal_env._support.errors import InputError, whole

from ._agent import ReferenceAgent


class ModelBased(ReferenceAgent):
    """This agent estimates the source, channel, harvest and costs from observations and `info`.

    It then solves its estimate. A sample is sent where that is optimal there, at the
    price that a queue of its own sets, so it keeps the true budget however wrong the estimate is.
    On a network it pools the links of each source. It follows the estimate's joint optimum where
    that is small and there is no budget, and its `LPIndex` otherwise. It needs no torch.
    A puller never sees the source, and estimates it from the samples that it receives.

    Of a `Model` it knows only the states, the actions, and what each spends and how long it takes
    on average. It starts where the model does, and must explore to find the rest.

    Args:
        scenario: a link, a network or a model, or the name or file of one.
        steps: how many steps of the environment to take, summed over its copies.
        seed: the same seed gives the same agent.
        callback: called with the steps so far and the policy, eight times, for a learning curve.

    Attributes:
        estimate: the `Scenario`, `Network` or `Model` that it believes in. A model's estimate has a
            last state of its own, which stands for all that it has not seen.

    Example:
        >>> agent = baselines.ModelBased("slow", steps=10_000, seed=0)
        >>> goal_env.evaluate(agent, "slow").gap < 0.1
        True
    """

    def __init__(
        self,
        scenario: ProblemLike,
        *,
        steps: int = 100_000,
        seed: int = 0,
        callback: Callback | None = None,
    ) -> None:
        problem = load_problem(scenario)
        if need := problem.for_agents.unmet_need("model-based"):
            raise InputError(f"model-based needs {need}")
        steps = whole("steps", steps, 1)
        seed = whole("seed", seed)
        copies = int(np.clip(min(steps // 200, 4096 // problem.n_links), 1, 256))
        self.estimate: Scenario | Network | Model
        stops = even_stops(steps // copies) if callback else [steps // copies]
        for stop, learnt in zip(stops, problem.for_agents.learnt(copies, stops, seed), strict=True):
            self.estimate, rule = learnt
            if callback is not None:
                callback(stop * copies, RuleAgent(rule))
        super().__init__(rule, seed)

    def __repr__(self) -> str:
        return f"<ModelBased, which believes in {self.estimate}>"
