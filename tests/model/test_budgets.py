"""Several budgets, measures and forbidden actions."""

import json
import re
import warnings

import gymnasium
import numpy as np
import pandas
import pytest
import truth_budgets
from cases import DATA
from hypothesis import example, given
from hypothesis import strategies as st
from known_models import budgets_fault, variation
from pytest import approx

import goal_env
from goal_env import InputError, Model, baselines, evaluate, frontier, plots, solve

ID = "RemoteActuationModel-v0"
ALARM, SENSING = variation("alarm"), variation("sense and send")
CASES = json.loads((DATA / "budgets.json").read_text())


def arrays(model):
    return model.transition, model.cost, model.resources, model.budget or {}, model.allowed


def coin(state, action):
    """Action 0 spends the most here, and costs nothing."""
    for after in "ab":
        yield 0.5, after, action * (1 + (state == "b")), 1 - action


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['name']} {case['budget']}")
def test_the_known_answers(case):
    model = variation(case["name"]).replace(budget=case["budget"])
    assert model.n_states == case["states"]
    if case["optimum"] is None:
        with pytest.raises(InputError, match="no policy keeps the budgets") as raised:
            solve(model)
        name, least = re.search(r"that (\w+) can be is (\S+),", str(raised.value)).groups()
        others = {key: x for key, x in case["budget"].items() if key != name}
        steps, _, resources, _, allowed = arrays(model)
        known = truth_budgets.optimal_cost(steps, resources[name], resources, others, allowed)
        assert float(least) == approx(known, rel=1e-6)
        return
    best = solve(model)
    assert [best.cost, best.lower_bound] == approx([case["optimum"]] * 2, rel=1e-7)
    assert best.multipliers == approx(case["multipliers"], rel=1e-4)  # One case is at a corner.
    assert (best.resource is None) == (best.multiplier is None) == (len(case["budget"]) > 1)
    report = evaluate(best.policy, model)
    assert report.resources == approx(best.resources) and report.resource == approx(best.resource)
    assert report.exact and report.feasible and report.gap == approx(0, abs=1e-8)


@given(st.integers(0, 10**6))
@example(941)  # Only one policy keeps the budgets, and its prices have no upper limit.
@example(1834)  # Optima that tie differ in a measure.
def test_random_models_agree_with_the_linear_program(seed):
    assert budgets_fault(seed) is None


@pytest.mark.parametrize("units", [(1e-9, 1e6, 1), (1e12, 1e-8, 1e-8), (1, 1e9, 1e-9)])
def test_units_change_nothing(units):
    factors = dict(zip(ALARM.budget, units[1:], strict=True))
    resources = {name: ALARM.resources[name] * x for name, x in factors.items()}
    budget = {name: ALARM.budget[name] * x for name, x in factors.items()}
    best = solve(Model.from_arrays(ALARM.transition, ALARM.cost * units[0], resources, budget))
    assert best.cost == approx(5.7072834 * units[0], rel=1e-7)
    assert best.multipliers["missed"] == approx(254.49785 * units[0] / units[2], rel=1e-6)


@pytest.mark.parametrize("energy", [0, 1e-12, 1e-6])
def test_tiny_budgets(energy):
    """Estimating the last state for good misses nothing, and costs 15."""
    best = solve(ALARM, budget={"energy": energy, "missed": 0})
    assert best.cost == approx(15, rel=1e-4) and best.resources["missed"] == 0


def test_a_budget_at_the_least_that_can_be_kept():
    assert solve(SENSING, budget={"radio": 0.12, "stale": 0.244}).resources["stale"] == approx(
        0.244
    )
    with pytest.raises(InputError, match=r"the least that stale can be is 0.244, and its budget"):
        solve(SENSING, budget={"radio": 0.12, "stale": 0.243999})


def test_one_budget_that_action_0_spends():
    model = Model(coin, ["a"], 2, 0.25)
    best = solve(model)
    assert (best.cost, best.resource, best.multiplier) == approx((1, 0.25, 2))
    corners = [(one.resource, one.cost, one.multiplier) for one in frontier(model).corners]
    assert np.array(corners) == approx(np.array([(0, 1.5, 2), (0.5, 0.5, 1), (1, 0, 0)]))
    tied = Model(coin, ["a"], 2, 0.25, allowed=lambda state, action: state == "a" or action == 0)
    with pytest.raises(InputError, match=r"the least that the resource can be is 0.5,"):
        solve(tied)
    assert frontier(tied).cost_at(0.25) == np.inf


@pytest.mark.parametrize("seed", range(12))
def test_the_frontier_along_one_budget_is_the_linear_programs(seed):
    *tables, budgets, allowed = truth_budgets.random_budgets(seed)
    budgets, name = {key: x + 0.5 for key, x in budgets.items()}, "ab"[seed % 2]
    curve = frontier(Model.from_arrays(*tables, budgets, allowed=allowed), vary=name)
    for budget in np.linspace(0.01, 1.2 * curve.corners[-1].resource + 0.02, 9):
        known = truth_budgets.optimal_cost(*tables, budgets | {name: budget}, allowed)
        assert curve.cost_at(budget) == approx(np.inf if known is None else known, abs=1e-7)
    for left, right in zip(curve.corners, curve.corners[1:], strict=False):
        assert left.multiplier == approx(
            (left.cost - right.cost) / (right.resource - left.resource)
        )


def test_a_frontier_names_the_budgets_that_it_holds():
    assert plots.plot_frontier(ALARM, vary="missed").get_title() == "energy ≤ 0.05"


def test_the_problem_in_place_of_the_policy_is_named():
    with pytest.raises(InputError, match="the policy first"):
        evaluate(ALARM, solve(ALARM).policy)


def test_separate_closed_sets_with_one_optimum():
    steps = [np.kron(np.eye(2), matrix.toarray()) for matrix in ALARM.transition]
    noise = [
        (1 - 0.01) * matrix + 0.01 * np.kron(np.eye(2), np.full((16, 16), 1 / 16))
        for matrix in steps
    ]
    resources = {name: np.tile(x, (2, 1)) for name, x in ALARM.resources.items()}
    budget = {"energy": 0.05, "missed": 0.025}
    model = Model.from_arrays(noise, np.tile(ALARM.cost, (2, 1)), resources, budget)
    best = solve(model)
    assert best.cost == approx(truth_budgets.optimal_cost(*arrays(model)))
    assert evaluate(best.policy, model).resources == approx(best.resources)


def test_regret_prices_every_budget():
    best, report = solve(ALARM), evaluate(lambda seen: seen["source"] != seen["estimate"], ALARM)
    unspent = {name: x - report.resources[name] for name, x in ALARM.budget.items()}
    assert report.lost_to_budget == approx(sum(best.multipliers[k] * x for k, x in unspent.items()))
    assert report.exact and not report.feasible
    env = goal_env.RecordRegret(gymnasium.make_vec(ID, 500, model=ALARM, max_episode_steps=-1))
    seen, regrets = env.reset(seed=0)[0], []
    for _ in range(600):
        seen, *_, info = env.step(1 * (seen["source"] != seen["estimate"]))
        regrets.append(info["regret"].mean())
    assert np.mean(regrets[100:]) == approx(report.lost_to_actions, rel=0.03)


def test_a_step_prices_each_queue():
    env = gymnasium.make(ID, model=SENSING, queue_limit={"radio": 3, "sensing": 50})
    (seen, info), backlog = env.reset(seed=0, options={"queue": [1, 2]}), np.array([1.0, 2.0])
    budgets = np.array([0.1, 0.12])
    for action in np.random.default_rng(0).integers(3, size=200):
        is_allowed = action != 2 or seen["stored"] < seen["age"]
        assert list(info["action_mask"]) == [1, 1, seen["stored"] < seen["age"]]
        assert list(env.unwrapped.action_masks()) == list(info["action_mask"])
        seen, reward, _, _, info = env.step(action)
        spent = np.array([action == 1, action == 2 and is_allowed], float)
        assert [info["cost_sensing"], info["cost_radio"], info["cost"]] == [*spent, spent.sum()]
        assert (info["cost_stale"], info["forbidden"]) == (seen["age"] > 10, not is_allowed)
        assert info["multiplier"] == approx((40 - 2) * backlog / budgets / [50, 3])
        assert reward == approx(-seen["age"] - info["multiplier"] @ (spent - budgets))
        backlog = np.minimum(np.maximum(backlog - budgets, 0) + spent, [50, 3])
        assert seen["queue"] == approx(backlog)


@pytest.mark.parametrize("multiplier", [{"missed": 254.49785, "energy": 11.4644}, "optimal"])
def test_fixed_multipliers(multiplier):
    env = gymnasium.make(ID, model=ALARM, multiplier=multiplier)
    env.reset(seed=0)
    assert env.step(1)[4]["multiplier"] == approx([11.4644, 254.49785], rel=1e-5)


def test_a_forbidden_action_is_played_as_the_lowest_allowed_and_counted():
    def slot(state, action):
        assert action != state, "slot must not be asked about a forbidden action"
        yield 1, 1 - state, 10 * action + state, 0

    model = Model(slot, [0], 3, allowed=lambda state, action: action != state)

    class Stubborn:
        def predict(self, seen):
            return 0 * seen["state"], None

    for report in evaluate(np.eye(3)[[0, 0]], model), evaluate(Stubborn(), model, steps=600):
        assert (report.cost, report.forbidden) == approx((5.5, 0.5), abs=0.02)
    assert solve(model).policy.tolist() == [[0, 1, 0], [1, 0, 0]]


def test_a_mask_and_allowed_are_the_same_and_ignore_what_they_forbid():
    steps = np.array([matrix.toarray() for matrix in ALARM.transition])
    allowed = np.ones((16, 2), bool)
    allowed[[0, 5], 1] = allowed[3, 0] = False
    steps[~allowed.T] = 0
    cost = np.where(allowed, ALARM.cost, np.inf)
    given = Model.from_arrays(steps, cost, ALARM.resources, ALARM.budget, allowed=allowed)
    assert given == Model.from_arrays(
        steps, np.ma.masked_invalid(cost), ALARM.resources, ALARM.budget
    )
    assert (given.allowed == allowed).all() and (given.cost[3] == ALARM.cost[3, 1]).all()
    labels = list("abcdefghijklmnop")
    frames = [pandas.DataFrame(matrix, labels, labels) for matrix in steps]
    cost, flags, *spent = (
        pandas.DataFrame(x, labels)[::-1] for x in (cost, allowed, *ALARM.resources.values())
    )
    resources = dict(zip(ALARM.resources, spent, strict=True))
    assert Model.from_arrays(frames, cost, resources, ALARM.budget, allowed=flags) == given


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ALARM.replace(budget={"enrgy": 1}), "did you mean 'energy'"),
        (lambda: ALARM.replace(budget=0.1), "which of 'energy', 'missed'"),
        (lambda: ALARM.replace(budget={"energy": -1}), "the budget of energy must be at least 0"),
        (lambda: Model(coin, ["a"], 2, {"radio": 1}), "no outcome names its resources"),
        (lambda: Model(coin, ["a"], ["x", "x"]), "a name of its own"),
        (lambda: Model(coin, ["a"], 2, allowed=lambda s, a: s == "a"), "'b', no action is allowed"),
        (lambda: Model(coin, ["a"], 2, allowed=lambda s, a: None), "allowed returned None"),
        (
            lambda: Model(coin, ["a"], 2, allowed=lambda s, a: s.age),
            "allowed raised AttributeError",
        ),
        (lambda: Model(coin, ["a"], 2, allowed=[True]), "must be a function"),
        (lambda: Model(lambda s, a: [(1, s, 0, {"x": 1} if a else 2)], [0], 2), "bare number"),
        (lambda: Model(lambda s, a: [(1, s, 0, {3: 1})], [0], 2), "must be text, not 3"),
        (lambda: Model(lambda s, a: [(1, s, 0, {"x": -a})], [0], 2), "action 1: a resource must"),
        (lambda: Model(lambda s, a: [(1, s + 1, 0, {str(s): 1})], [0], 1), "may have 32 resources"),
        (lambda: frontier(ALARM), "vary= must name one of 'energy', 'missed'"),
        (lambda: frontier("slow", vary="radio"), "resources have names"),
        (lambda: baselines.ValueIteration(ALARM), "needs a single budget"),
        (lambda: gymnasium.make(ID, model=ALARM, multiplier={"energy": 1}), "needs the keys"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("suffix", ["npz", "json"])
def test_files(suffix, tmp_path):
    goal_env.save_model(SENSING, path := tmp_path / f"one.{suffix}")
    again = goal_env.load_model(path)
    assert again == SENSING and again.action_names == ("idle", "sense", "send")
    assert (again.allowed == SENSING.allowed).all() and list(again.budget) == ["sensing", "radio"]
    assert again != SENSING.replace(budget={"radio": 0.12, "sensing": 0.1})


def test_the_stored_samples_of_version_2_open():
    for suffix in "npz", "json":
        model = goal_env.load_model(DATA / "model-files" / f"version-2.{suffix}")
        assert solve(model).cost == approx(truth_budgets.optimal_cost(*arrays(model)))
        assert model.action_names == ("wait", "send") and model.allowed.sum() == 28


def test_the_commands_change_one_budget_and_hold_the_others(cli, in_this_process):
    goal_env.save_model(ALARM, "alarm.npz")
    found = cli.json("solve", "alarm.npz", "--budget", "energy=0.1", "--budget", "missed=none")
    assert found["cost"] == approx(5.1121896) and found["resources"]["energy"] == approx(0.1)
    assert re.search(
        r"missed +0.02 of a budget of 0.02\n", cli("solve", "alarm.npz", "--plot", "a.png")
    )
    words = (
        "benchmark",
        "alarm.npz",
        "--agents",
        "random",
        "--budget",
        "energy=0.05,0.1",
        "--out",
        "out",
    )
    assert "energy 0.05000 / 0.05, missed 0.1179 / 0.02" in cli(*words)
    rows = pandas.read_csv("out/results.csv")
    assert list(rows["budget.energy"]) == [0.05, 0.1] == approx(list(rows["resource.energy"]))
    assert list(rows["budget.missed"]) == [0.02] * 2 and not rows["feasible"].any()
    assert goal_env.leaderboard("out")["tasks"].tolist() == [2]


@pytest.mark.slow
def test_a_simulated_run_comes_back_from_a_sweep(tmp_path, in_this_process):
    class Sampler:
        def __init__(self, model):
            self.predict = lambda seen: (1 * (seen["queue"][..., 0] < 1), None)

    model = Model(
        lambda s, a: [(1, s, 1 - a, {"low": a, "=high": 2 * a})], [0], 2, {"low": 0.5, "=high": 3}
    )
    first, again = (goal_env.benchmark(model, [Sampler], out=tmp_path) for _ in range(2))
    pandas.testing.assert_frame_equal(first, again)
    assert first["resource_low.=high"][0] <= 1 <= first["resource_high.=high"][0] < 1.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "gap"), [("lookahead-dpp", 0.003), ("q-learning", 0.1), ("model-based", 0.05)]
)
@pytest.mark.sampled(3)
def test_agents_keep_the_budgets_and_take_no_forbidden_action(agent, gap):
    model = SENSING.replace(budget={"sensing": 0.2, "radio": 0.25})
    made = {
        "lookahead-dpp": lambda: baselines.LookaheadDPP(model, 20),
        "q-learning": lambda: baselines.QLearning(model, steps=100_000),
        "model-based": lambda: baselines.ModelBased(model, steps=30_000),
    }[agent]()
    report = evaluate(made, model, steps=12_000)
    assert report.feasible and report.gap < gap and report.forbidden == 0


@pytest.mark.slow
def test_looking_ahead_keeps_a_budget_that_no_single_action_does():
    model = SENSING.replace(budget={"sensing": 0.1, "radio": 0.15, "stale": 0.2})
    assert solve(model).multipliers["stale"] >= 0
    report = evaluate(baselines.LookaheadDPP(model, 5), model, steps=6000)
    assert report.feasible and report.settled and report.gap < 0.02


@pytest.mark.long
def test_leaps_of_several_queues_end_where_a_plain_run_does():
    """The queue of missed alarms takes about 30,000 slots to fill, more than `evaluate` has."""
    model = ALARM.replace(budget={"energy": 0.05, "missed": 0.012})
    agent = baselines.LookaheadDPP(model, weight=0.1)
    env = gymnasium.make_vec(ID, 200, model=model, max_episode_steps=-1)
    report, seen, means = evaluate(agent, model, steps=9000), env.reset(seed=0)[0], []
    for _ in range(160_000):
        seen, *_, info = env.step(agent.predict(seen)[0])
        means.append((info["actuation_cost"].mean(), info["cost_missed"].mean()))
    cost, missed = np.mean(means[60_000:], axis=0)
    assert missed == approx(0.012, rel=0.005)
    assert report.settled and report.cost == approx(cost, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_the_learners_take_no_forbidden_action(algorithm, tmp_path):
    from goal_env.agents import load_run, resume, save_run, train

    model = Model.from_arrays(
        ALARM.transition,
        ALARM.cost,
        ALARM.resources,
        {"energy": 1, "missed": 1},
        allowed=np.eye(2)[np.arange(16) % 2],
    )
    save_run(train(algorithm, model, steps=1500), tmp_path)
    with warnings.catch_warnings(action="ignore"):
        report = evaluate(resume(load_run(tmp_path), steps=300), model, steps=300)
    assert report.forbidden == 0


@pytest.mark.slow
def test_maskable_ppo_is_scored_with_its_mask():
    from sb3_contrib import MaskablePPO

    model = SENSING.replace(budget=None)
    agent = MaskablePPO("MultiInputPolicy", gymnasium.make(ID, model=model), n_steps=64, seed=0)
    agent.learn(128).policy.action_net.bias.data[:] = agent.policy.action_net.bias.new([0, 5, 50])
    table = np.where(model.allowed[:, 2:], [0, 0, 1], [0, 1, 0])
    for deterministic, tolerance in (True, 1e-9), (False, 0.02):
        report = evaluate(agent, model, deterministic=deterministic)
        assert report.exact and report.forbidden == 0
        assert report.cost == approx(evaluate(table, model).cost, rel=tolerance)
    assert evaluate(
        MaskablePPO("MultiInputPolicy", gymnasium.make("RemoteActuation-v0")), "slow"
    ).exact


def counting(state, action):
    yield 1, 0 if action == 1 else min(state + 1, 3), state, action


@pytest.mark.parametrize("answer", [[0, 1], "yes", {0}, None])
def test_allowed_answers_with_a_truth_value(answer):
    with pytest.raises(goal_env.InputError, match="not True or False"):
        goal_env.Model(counting, [0], 2, allowed=lambda state, action: answer)
