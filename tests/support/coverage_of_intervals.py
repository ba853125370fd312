"""Random links and agents whose exact score is known, scored again by simulation."""

import warnings
from unittest import mock

import numpy as np
from rollouts import random_link

import goal_env
from goal_env import baselines
from goal_env._core.load import load_problem
from goal_env._evaluation.evaluate import score
from goal_env._evaluation.inference import infer_policy
from goal_env._support.errors import NoExactChain

BUDGETS = (0.002, 0.005, 0.01, 0.01, 0.02, 0.05, 0.1, 0.25)  # in sample costs


class Opaque:
    """It acts by a function, but may have a memory for all that `evaluate` knows."""

    def __init__(self, function):
        self.function = function

    def predict(self, observation):
        return self.function(observation) * 1, None


def random_case(seed, budgets=BUDGETS):
    """A link, an agent with an exact score, the same agent to be simulated, and any settings."""
    rng = np.random.default_rng([seed, 19])
    sample_cost = rng.choice([1.0, 1.0, 1e-3, 40.0])
    link = random_link(rng, sample_cost).replace(budget=sample_cost * rng.choice(budgets))
    wrong, kind = (
        1 - np.eye(link.n_states),
        rng.choice(["drift", "function", "memory", "table"], p=[0.4, 0.3, 0.15, 0.15]),
    )
    if kind == "drift":
        make = rng.choice([baselines.DriftPlusPenalty, baselines.LookaheadDPP])
        longest = sample_cost * rng.choice([3, 10, 40, 200])
        agent = make(link, longest / (make(link, 1).queue_bound - sample_cost or 1))
    elif kind == "function":  # Those with a threshold above the queue's limit may overspend.
        limit = sample_cost * rng.choice([4, 12])
        thresholds = 1.2 * limit * rng.random(wrong.shape) * wrong

        def agent(o):
            return o["queue"][:, 0] < thresholds[o["source"], o["estimate"]]

        return link, agent, Opaque(agent) if rng.random() < 0.5 else agent, {"queue_limit": limit}
    elif kind == "memory":
        agent = rng.choice([baselines.Periodic, baselines.OnChange])(link)
    else:
        optimum = goal_env.solve(link).policy
        tables = [wrong, rng.random(wrong.shape) * 2 * link.budget / sample_cost, optimum]
        agent = baselines.TablePolicy(link, tables[rng.integers(3)])
    return link, agent, agent, {}


def reports(link, agent, simulated_agent, settings, seed=0, steps=None):
    """The exact report and the simulated one, or None if there is no exact one."""
    problem = load_problem(link)
    policy = infer_policy(agent, problem, **settings)
    try:
        policy.exact_averages()
    except NoExactChain:
        return None
    exact, policy = score(policy), infer_policy(simulated_agent, problem, **settings)
    with (
        mock.patch.object(policy, "exact_averages", side_effect=NoExactChain),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", ".* not yet long-run averages")
        return exact, score(policy, steps, seed)


def miss(seed):
    """How the simulated gap's interval fails the exact gap, or None if it covers it."""
    link, agent, simulated_agent, settings = random_case(seed)
    if (both := reports(link, agent, simulated_agent, settings, seed)) is None:
        return "skipped: it has no exact score"
    exact, simulated = both
    if not simulated.settled:
        return f"unsettled: {simulated_agent}"
    low, high = simulated.cost_interval
    rounding = 1e-9 * (abs(exact.cost) + 1)
    text = f"{simulated_agent} has {exact!r}, and by simulation {simulated!r}"
    if simulated.feasible and simulated.lost_to_actions < 0:
        return f"wrong: {text}"
    return None if low - rounding <= exact.cost <= high + rounding else f"missed: {text}"
