"""Scores of rules that read the queue agree with plain rollouts, also in periodic models."""

import warnings
from typing import NamedTuple

import gymnasium
import numpy as np
import pytest
from pytest import approx

import goal_env
from goal_env import Model, Network, baselines, evaluate


class Clock(NamedTuple):
    phase: int
    mood: int


def clock(random, budget):
    """Sending has a cost for each phase. A mood changes at random, and adds to the cost."""
    period = int(random.integers(2, 7))
    costs, flips = random.uniform(0, 10, (period, 2)), random.choice([0, 0.2])

    def slot(state, send):
        spent = {"radio": send, "energy": send} if isinstance(budget, dict) else send
        for mood, p in (state.mood, 1 - flips), (1 - state.mood, flips):
            yield p, Clock((state.phase + 1) % period, mood), costs[state.phase, send] + mood, spent

    return Model(slot, [Clock(0, 0)], 2, budget), period


def plain_costs(rule, problem, slots, limit):
    kind = type(problem).__name__
    env = gymnasium.make_vec(
        f"RemoteActuation{kind}-v0",
        32,
        max_episode_steps=-1,
        queue_limit=limit,
        **{kind.lower(): problem},
    )
    seen, costs = env.reset(seed=1)[0], []
    for _ in range(slots):
        seen, *_, info = env.step(rule(seen))
        costs.append(info["actuation_cost"])
    return np.mean(costs[-1200:], axis=0)


@pytest.mark.slow
@pytest.mark.sampled(5)
@pytest.mark.parametrize("kind", ["one budget", "two budgets", "network"])
@pytest.mark.parametrize("seed", range(16))
def test_a_rule_that_reads_the_queue_is_scored_as_it_runs(seed, kind):
    random = np.random.default_rng(seed)
    problem, period = clock(np.random.default_rng(seed), None)
    rate = random.choice([1, 1, 0.5]) / period
    if kind == "network":
        problem = Network([problem], [2], channels=2, budget=rate)
    else:
        # The second budget, or an odd limit, leaves no lattice on which to solve the chain.
        budget = {"radio": rate, "energy": 1} if kind == "two budgets" else rate
        problem = clock(np.random.default_rng(seed), budget)[0]
    # The highest level takes longer to reach than a warm-up of this simulation lasts.
    level, limit = [1, 7, 1500][seed % 3] + random.random(), 2000 + np.pi

    def rule(seen):
        sends = 1 * (seen["queue"][..., 0] < level)
        return sends[..., None] * [1, -1] if kind == "network" else sends

    costs = plain_costs(rule, problem, 6000, limit)
    with warnings.catch_warnings(action="ignore"):
        report = evaluate(rule, problem, queue_limit=limit, steps=3000 if seed % 2 else 12_000)
    low, high = report.cost_interval
    noise = 4 * costs.std() / len(costs) ** 0.5 + 1e-9
    assert low - noise <= costs.mean() <= high + noise
    assert report.settled or level > 1000 or rate < 0.1  # These runs are too short for those.


@pytest.mark.slow
def test_a_token_bucket_on_a_clock_keeps_its_phase():
    def slot(state, send):
        cost = (11 if state.phase else 0.5) if send else 1
        yield 1, Clock((state.phase + 1) % 5, 0), cost, {"radio": send, "energy": send}

    model = Model(slot, [Clock(0, 0)], 2, {"radio": 0.2, "energy": 1})
    report = evaluate(lambda seen: 1 * (seen["queue"][..., 0] < 1.3), model)
    assert report.settled and report.cost == approx(0.9, abs=2e-3)


class OwnQueue:
    """This is drift-plus-penalty, with its queue in the state that it returns."""

    def __init__(self, link, weight):
        self.costs, self.weight = link.transition @ link.cost, weight

    def predict(self, seen, state=None):
        source, estimate = seen["source"], seen["estimate"]
        queue = np.zeros(np.shape(source)) if state is None else state["queue"]
        saving = 0.8 * (self.costs[source, estimate] - self.costs[source, source])
        sends = self.weight * saving > queue
        return 1 * sends, {"queue": np.maximum(queue - 0.2, 0) + sends}


@pytest.mark.slow
def test_an_agent_whose_state_still_drifts_has_not_settled():
    link = goal_env.load_scenario("slow")
    with pytest.warns(UserWarning, match="still drifting|still changing"):
        assert not evaluate(OwnQueue(link, 1000), link, steps=3000).settled
    with pytest.warns(UserWarning, match="the agent's state was still drifting"):
        assert not evaluate(OwnQueue(link, 1000), link.replace(budget=1), steps=3000).settled
    low, high = evaluate(OwnQueue(link, 1), link, steps=3000).cost_interval
    assert low < evaluate(baselines.DriftPlusPenalty(link, weight=1), link).cost < high


@pytest.mark.slow
@pytest.mark.parametrize("base, settles", [(1.2, True), (2.2, False), (2.5, False)])
def test_a_mean_that_rests_on_rare_slots_has_not_settled(base, settles):
    age = goal_env.Age("information", cap=60, penalty=lambda age: base**age)
    link = goal_env.Scenario([[1]], [[1]], success_prob=0.8, budget=1, age=age)
    random, truth = np.random.default_rng(0), evaluate(lambda seen: 0.7 + 0 * seen["age"], link)
    with warnings.catch_warnings(action="ignore"):
        report = evaluate(lambda seen: random.random(np.shape(seen["age"])) < 0.7, link, steps=600)
    assert report.settled == settles
    assert report.cost_interval[0] <= truth.cost <= report.cost_interval[1]


@pytest.mark.parametrize("idle", [0, 1, 20, 1000])
def test_no_feasible_agent_is_far_below_the_optimum(idle):
    def slot(age, send):
        older = min(age + 1, 30)
        return [(0.7 * send, 1, 1, idle + send), (1 - 0.7 * send, older, older, idle + send)]

    model = Model(slot, [1], 2, idle + 0.1)
    reports = [evaluate(lambda seen, k=k: seen["value"] >= k, model) for k in range(8, 20)]
    assert min(report.gap for report in reports if report.feasible) >= -0.002
    assert evaluate(goal_env.solve(model).policy, model).feasible


@pytest.mark.parametrize("seed", range(12))
def test_threshold_is_the_cheapest_rule_of_its_form(seed):
    random = np.random.default_rng(seed)
    moves, costs = random.dirichlet(np.full(6, 0.3), (6, 2)), random.uniform(0, 9, (6, 2))

    def slot(state, action):
        row = 3 * state.phase + state.mood
        for k, p in enumerate(moves[row, action]):
            yield p, Clock(*divmod(k, 3)), costs[row, action], action

    model = Model(slot, [Clock(0, 0)], 2, [None, 0.6][seed % 2])
    phases, best = np.array([state.phase for state in model.states]), np.inf
    for edge in 1, 2:
        for chance in np.linspace(0, 1, 21):
            acts = np.where(phases == edge - 1, chance, phases >= edge)
            report = evaluate(np.column_stack([1 - acts, acts]), model)
            best = min(best, report.cost if report.resource <= (model.budget or 1) else np.inf)
    report = evaluate(baselines.Threshold(model, "phase"), model)
    assert report.feasible and report.cost <= best + 1e-9


def test_threshold_acts_at_random_where_that_is_cheapest():
    model = Model(lambda s, a: [(1, Clock(0, a), 1 * (a == s.mood), a)], [Clock(0, 0)], 2, 0.9)
    assert baselines.Threshold(model, "phase").probability == approx(0.5, abs=1e-5)
