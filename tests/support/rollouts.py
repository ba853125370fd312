"""Long plain rollouts in the real environment, and random agents whose queues are long.

A rollout takes no shortcut: it starts as the environment does, and the agent keeps its own queue.
"""

import warnings

import gymnasium
import numpy as np

import goal_env
from goal_env import baselines

BUDGETS = (0.001, 0.003, 0.01, 0.03, 0.1)  # in sample costs


def rollout(agent, problem, slots, copies=64, **settings):
    """Each copy's mean cost and resource in each quarter, indexed [quarter, figure, copy]."""
    if isinstance(problem, goal_env.Scenario):
        name, settings = "RemoteActuation-v0", {"scenario": problem, **settings}
    else:
        name, settings = "RemoteActuationNetwork-v0", {"network": problem, **settings}
    env = gymnasium.make_vec(name, copies, max_episode_steps=-1, **settings)
    act = agent if callable(agent) else lambda observations: agent.predict(observations)[0]
    observations, _ = env.reset(seed=10**6)
    sums = np.zeros((4, 2, copies))
    for slot in range(slots):
        observations, _, _, _, info = env.step(act(observations))
        sums[4 * slot // slots] += info["actuation_cost"], info["cost"]
    return sums / (slots / 4)


def mean_and_margin(runs):
    """The mean over the last axis, and twice its standard error."""
    return runs.mean(axis=-1), 2 * runs.std(axis=-1, ddof=1) / runs.shape[-1] ** 0.5


def random_link(rng, sample_cost):
    """A source that is worth tracking, so that a small budget binds, with at most one part."""
    n = int(rng.integers(2, 6))
    flows = rng.random((n, n)) * (rng.random((n, n)) < 0.6) + 0.3 * np.roll(np.eye(n), 1, axis=1)
    flows += rng.choice([1, 5, 20]) * np.eye(n)
    parts = [
        {"age": goal_env.Age(str(rng.choice(["information", "incorrect"])), 4)},
        {"channel": goal_env.Channel([[0.9, 0.1], [0.3, 0.7]], [0.9, 0.2])},
        {"battery": goal_env.Battery(2, 0.2)},
        *[{"success_prob": p} for p in (0.4, 0.8, 1.0)],
    ]
    return goal_env.Scenario(
        flows / flows.sum(axis=1, keepdims=True),
        rng.integers(1, 50, (n, n)) * (1 - np.eye(n)),
        sample_cost=sample_cost,
        delay=int(rng.integers(2)),
        **parts[rng.integers(len(parts))],
    )


def random_case(seed, budgets=BUDGETS, longest=1500):
    """A problem, an agent that reads a queue of up to `longest` samples, and any settings."""
    rng = np.random.default_rng([seed, 17])
    sample_cost = rng.choice([1.0, 1.0, 1e-3, 40.0])
    # Half of the budgets lie on no lattice, so that their agents have to be simulated.
    budget = sample_cost * rng.choice(budgets) * rng.choice([1, 1 + np.pi * 1e-6])
    length = sample_cost * longest * rng.choice([0.02, 0.2, 1])

    def weight(kind, link):
        """The one at which the agent's highest threshold is `length`."""
        return length / (kind(link, 1).queue_bound - sample_cost or 1)

    if rng.random() < 0.3:
        links = [random_link(rng, sample_cost) for _ in range(rng.integers(2, 4))]
        network = goal_env.Network(links, channels=int(rng.integers(1, 3)), budget=budget)
        if rng.random() < 0.3:
            return network, baselines.LPIndex(network), {}
        lowest = min(weight(baselines.DriftPlusPenalty, link) for link in links)
        return network, baselines.Myopic(network, lowest), {}
    link = random_link(rng, sample_cost).replace(budget=budget)
    if rng.random() < 0.3:
        thresholds = length * rng.random(link.cost.shape) * (1 - np.eye(link.n_states))

        def below_thresholds(o):
            return o["queue"][:, 0] < thresholds[o["source"], o["estimate"]]

        return link, below_thresholds, {"queue_limit": 2 * length}
    kind = rng.choice([baselines.DriftPlusPenalty, baselines.LookaheadDPP])
    return link, kind(link, weight(kind, link)), {}


def disagreement(problem, agent, settings, slots):
    """How `evaluate` and a rollout of `slots` slots differ, or None if they agree.

    The text begins with "unsettled" if either of them cannot tell the long run.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* not yet long-run averages")
        report = goal_env.evaluate(agent, problem, **settings)
    if not report.settled:
        return "unsettled: the report says so"
    quarters = rollout(agent, problem, slots, **settings)
    means, margins = mean_and_margin(quarters[2:].mean(axis=0))
    for k, name in enumerate(("cost", "resource")):
        figure, interval = getattr(report, name), getattr(report, f"{name}_interval") or (0, 0)
        allowed = 2.2 * np.hypot(margins[k], np.ptp(interval) / 2) + 2e-3 * abs(figure) + 1e-12
        if abs(figure - means[k]) > allowed:
            is_over = means[1] - margins[1] > 1.002 * problem.budget  # its queue is still climbing
            return (
                f"{'unsettled' if is_over else 'wrong'}: the {name} is {figure:.6g} in {report}, "
                f"and {means[k]:.6g} ± {margins[k]:.2g} in the rollout, whose quarters give "
                f"{quarters[:, k].mean(axis=-1)}"
            )
    return None
