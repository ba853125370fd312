"""Agents on a `Model`, and their scores against rollouts of the real environment."""

import gymnasium
import numpy as np
import pytest
import truth_models
from hypothesis import given, settings
from hypothesis import strategies as st
from known_models import ANSWERS, variation
from pytest import approx
from rollouts import mean_and_margin

from goal_env import (
    InputError,
    Model,
    Scenario,
    baselines,
    evaluate,
    load_model,
    load_scenario,
    solve,
)
from goal_env._evaluation.agent import rule_of
from goal_env._evaluation.simulation import simulate
from goal_env._tasks.sources import walk


def flaky_radio(age, action):
    """What a try spends is drawn too: a failed one costs double."""
    success = (0, 0.4, 0.9)[action]
    yield success, 0, 0, action
    yield 1 - success, min(age + 1, 8), age + 1, 2 * action


DRAWN = Model(flaky_radio, [0], 3, budget=0.5)
AGENTS = {
    "value-iteration": baselines.ValueIteration,
    "dpp": lambda model: baselines.DriftPlusPenalty(model, 3),
    "lookahead-dpp": lambda model: baselines.LookaheadDPP(model, 3),
    "random": baselines.RandomSampling,
    "q-learning": lambda model: baselines.QLearning(model, steps=20_000),
    "model-based": lambda model: baselines.ModelBased(model, steps=20_000),
}


def assert_rollout_agrees(agent, model, slots=3000, **settings):
    report = evaluate(agent, model, **settings)
    act = agent if callable(agent) else lambda seen: agent.predict(seen)[0]
    env = gymnasium.make_vec(
        "RemoteActuationModel-v0", 128, model=model, max_episode_steps=-1, **settings
    )
    seen, rows = env.reset(seed=5)[0], []
    for _ in range(slots):
        seen, _, _, _, info = env.step(act(seen))
        rows.append((info["actuation_cost"], info["cost"]))
    means, margins = mean_and_margin(np.mean(rows[slots // 2 :], axis=0))
    assert (abs(means - [report.cost, report.resource]) <= 2 * margins + 0.01 * means).all()
    return report


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [variation("power levels"), DRAWN, DRAWN.replace(budget=None)], ids=repr
)
@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.sampled(5)
def test_rollouts_agree_with_evaluate(name, model):
    has_long_queue = name in ("q-learning", "model-based") and model.budget is not None
    report = assert_rollout_agrees(AGENTS[name](model), model, 16_000 if has_long_queue else 3000)
    assert report.feasible and report.gap > -1e-3 and report.reconstruction_error is None


@pytest.mark.slow
def test_rollouts_agree_with_evaluate_for_a_function_that_reads_the_drawn_queue():
    def spend_while_it_lasts(seen):
        return 2 * (seen["queue"][:, 0] < 3 * seen["state"])

    assert assert_rollout_agrees(spend_while_it_lasts, DRAWN, queue_limit=40).exact


@pytest.mark.slow
def test_a_simulation_covers_the_exact_score():
    agent = baselines.DriftPlusPenalty(DRAWN, 3)
    low, high = simulate(rule_of(agent), 6000, 0).intervals["cost"]
    assert evaluate(agent, DRAWN).cost == approx((low + high) / 2, abs=high - low)
    assert high < 1.01 * low


def test_a_policy_may_be_written_in_any_of_its_forms():
    actions = np.minimum(np.arange(9) // 2, 2)
    table = np.eye(3)[actions]
    exact = truth_models.table_averages(
        ([m.toarray() for m in DRAWN.transition], DRAWN.cost, DRAWN.resource, None),
        table,
        DRAWN.start,
    )
    forms = [
        (table, {}),
        (actions, {"observation": "discrete"}),
        (np.tile(table, (2, 1)), {"observation": "discrete"}),
        (lambda seen: actions[seen["state"]], {}),
        (lambda seen: table[seen["state"]], {}),
        (lambda seen: min(int(seen["state"]) // 2, 2), {}),
    ]
    for policy, how in forms:
        report = evaluate(policy, DRAWN, **how)
        assert report.exact and [report.cost, report.resource] == approx(exact)
    assert "reconstruction" not in str(report)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (np.zeros(9), r"shape \(9, 3\).*np.eye\(3\)\[actions\]"),
        (np.full((9, 3), 0.5), "add up to 1"),
        (lambda seen: [0.33] * 3, "add up to 1"),
        (lambda seen: 0.5 + 0 * seen["state"], "whole number from 0 to 2"),
        (baselines.RandomSampling("slow"), "made for a single link, not a model"),
        (baselines.RandomSampling(variation("power levels")), "for a model with other states"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, DRAWN)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_value_iteration_finds_the_linear_programs_optimum(seed):
    arrays = truth_models.random_model(seed)
    model = Model.from_arrays(*arrays)
    report = evaluate(baselines.ValueIteration(model), model)
    assert report.feasible and report.cost == approx(truth_models.optimal_cost(*arrays), abs=1e-6)


@pytest.mark.parametrize("kind", [baselines.DriftPlusPenalty, baselines.LookaheadDPP])
def test_drift_plus_penalty_is_the_links_rule_on_the_links_model(kind):
    link = load_scenario("slow", budget=0.2)
    model = link.to_model()
    assert evaluate(kind(model, 2), model).cost == approx(evaluate(kind(link, 2), link).cost)


@pytest.mark.parametrize("name", ANSWERS)
def test_random_spends_just_the_budget(name):
    model = variation(name)
    assert evaluate(baselines.RandomSampling(model), model).resource == approx(model.budget)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["closed loop", "version age"])
@pytest.mark.long
def test_model_based_comes_near_the_optimum(name):
    model = variation(name)
    report = evaluate(baselines.ModelBased(model, steps=50_000, seed=20), model)
    assert report.feasible and report.gap < 0.02


@pytest.mark.slow
def test_model_based_explores_where_random_actions_never_come():
    key = np.random.default_rng(1).integers(3, size=20)

    def combination_lock(place, action):
        if place == len(key):
            yield 1, place if action == 0 else 0, 0, 0
        else:
            yield 1, place + 1 if action == key[place] else 0, 1, 0

    model = Model(combination_lock, [0], 3)
    assert evaluate(baselines.ModelBased(model, steps=20_000), model).cost == solve(model).cost == 0


@pytest.mark.parametrize("name", ["Periodic", "OnMismatch", "OnChange", "AgeThreshold", "Whittle"])
def test_an_agent_that_makes_no_sense_says_so(name):
    with pytest.raises(InputError, match=r"this is a Model, and a (link|network) is needed"):
        getattr(baselines, name)(DRAWN)


@pytest.mark.slow
@pytest.mark.long
def test_model_based_does_not_fall_silent_in_states_that_it_has_never_met():
    """Exploring never meets the largest errors of a long walk. Silence there cost 200%."""
    model = Scenario(*walk(12), budget=0.07).to_model()
    assert evaluate(baselines.ModelBased(model, steps=10_000, seed=0), model).gap < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4])
def test_model_based_does_not_wait_in_a_trap_that_it_has_seldom_seen(seed):
    # A worn-out machine that is thought new is never repaired, and only a sample changes that.
    model = load_model("closed-loop-v0")
    estimate = baselines.ModelBased(model, steps=100_000, seed=seed).estimate
    assert solve(estimate).regrets[model.states.index((11, 0))].argmin() == 1
