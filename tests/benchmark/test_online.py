"""Regret while learning, against sums over a finite horizon and against its own definition."""

import itertools

import gymnasium
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import goal_env
from goal_env import InputError, Model, Network, baselines, benchmark_online, evaluate, plots, solve
from goal_env._benchmark.online import OnlineRun
from goal_env._benchmark.registry import Agent
from goal_env._core.load import load_problem

DISCRETE = {"observation": "discrete", "queue_levels": 1}
pytestmark = pytest.mark.usefixtures("in_this_process")


def last_points(agent, scenario, steps, seeds):
    agent = Agent(agent) if isinstance(agent, str) else Agent("mine", agent)
    problem = load_problem(scenario)
    return pd.DataFrame(agent.run_online(problem, seed, steps)[-1] for seed in range(seeds))


def assert_mean(values, expected):
    assert values.mean() == approx(expected, abs=4 * values.sem() + 1e-9)


def at_random(make_env, seed):
    (env := make_env()).reset()
    env.action_space.seed(seed)
    while True:
        env.step(env.action_space.sample())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["riverswim-v0", "rover-v0", "alarm-v0", "sense-and-send-v0"])
@pytest.mark.sampled(2)
def test_the_mean_regret_of_a_fixed_policy_is_the_exact_one(name):
    model, steps = goal_env.load_model(name), 12
    moves = sum(model.transition) / model.n_actions
    distribution, total = model.start, 0.0
    for _ in range(steps):
        total += distribution @ model.cost.mean(axis=1)
        distribution = distribution @ moves
    found = last_points(at_random, name, steps, 150)
    for column in "regret", "sampled_regret":
        assert_mean(found[column], total - steps * solve(model).cost)


def test_regret_is_the_sampled_one_where_nothing_is_random():
    for row in last_points(at_random, "rover-v0", 50, 5).itertuples():
        assert row.regret == approx(row.sampled_regret, abs=1e-7)


CYCLE = Model(lambda s, a: [(1, 0 if a else min(s + 1, 4), s * s, a)], [4], 2)


@pytest.mark.parametrize("channels", [1, 2])
def test_a_networks_regret_is_the_sampled_one_where_nothing_is_random(channels):
    for count in 2, 40:  # The second has only a bound.
        for row in last_points(at_random, Network([CYCLE], [count], channels), 30, 2).itertuples():
            assert row.regret == approx(row.sampled_regret, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "name"),
    [
        ("psrl", "slow-v0"),
        ("rvi-q", "alarm-v0"),
        (at_random, "unseen-channel-v0"),
        (at_random, "pull-v0"),
    ],
)
@pytest.mark.sampled(2)
def test_regret_and_sampled_regret_have_one_mean(agent, name):
    found = last_points(agent, name, 30, 30)
    assert_mean(found["regret"] - found["sampled_regret"], 0)


def test_the_violation_has_its_sign_and_only_overspending_is_charged():
    def always(action):
        def learner(make_env):
            (env := make_env()).reset()
            while True:
                env.step(action)

        return learner

    rows = benchmark_online("slow", {"never": always(0), "always": always(1)}, steps=1000)
    never, sends = (rows[rows.agent == name] for name in ("never", "always"))
    assert 15 <= len(never) <= 20 and never.step.iloc[-1] == 1000
    assert never.violation.tolist() == approx((-0.2 * never.step).tolist())
    assert sends.violation.tolist() == approx((0.8 * sends.step).tolist())
    assert never.charged_gap.tolist() == approx(
        (never.regret / never.step / never.optimum).tolist()
    )
    offline = evaluate(np.ones((4, 4)), "slow")
    assert (sends.charged_gap - sends.gap).tolist() == approx(
        [offline.charged_gap - offline.gap] * len(sends)
    )
    assert goal_env.leaderboard(rows).agent.tolist() == ["never", "always"]


def test_a_learner_sees_nothing_of_the_problem_and_cannot_restart_it():
    run = OnlineRun(load_problem("rover-v0"), 10, 0)
    env = run.make_env(**DISCRETE)
    assert not any(
        hasattr(env.unwrapped, name) for name in ("scenario", "model", "problem", "settings")
    )
    first = env.reset()[0]
    seen, reward, *_, info = env.step(2)
    assert seen != first and reward == -1 and "regret" not in info
    assert env.reset(seed=5)[0] == seen == run.make_env(**DISCRETE).reset()[0]
    for arguments in {"multiplier": "optimal"}, {"for_training": True}, {"budget": 1}:
        with pytest.raises(InputError):
            run.make_env(**arguments)


def test_copies_cannot_step_side_by_side():
    run = OnlineRun(load_problem("slow"), 10, 0)
    (envs := gymnasium.vector.SyncVectorEnv([run.make_env] * 2)).reset()
    with pytest.raises(InputError, match="one system"):
        envs.step([0, 0])


def test_a_learner_that_stops_early_has_failed_and_one_that_catches_errors_ends():
    def stubborn(make_env):
        (env := make_env()).reset()
        while True:
            try:
                env.step(0)
            except Exception:
                continue

    with pytest.warns(UserWarning, match="stopped after 0 of the 50 steps"):
        rows = benchmark_online(
            "slow", {"lazy": lambda make_env: None, "stubborn": stubborn}, steps=50
        )
    assert rows.groupby("agent").failed.all().to_dict() == {"lazy": True, "stubborn": False}
    assert goal_env.leaderboard(rows).agent.tolist() == ["stubborn", "lazy"]


@pytest.mark.parametrize("name", ["tight-v0", "battery-v0", "hybrid-arq-v0"])
def test_a_queue_rule_acts_online_as_its_predict_does(name):
    def by_predict(make_env):
        agent, env = baselines.DriftPlusPenalty(name), make_env()
        seen = env.reset()[0]
        while True:
            seen = env.step(agent.predict(seen)[0])[0]

    assert last_points("dpp", name, 300, 1).equals(last_points(by_predict, name, 300, 1))


@pytest.mark.slow
def test_stable_baselines_learns_online_unchanged():
    ppo = pytest.importorskip("stable_baselines3").PPO

    def learner(make_env, seed):
        ppo("MlpPolicy", make_env(observation="one_hot"), n_steps=64, seed=seed).learn(10**9)

    assert last_points(learner, "slow", 150, 1).step.tolist() == [150]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["psrl", "ucrl", "rvi-q"])
@pytest.mark.sampled(2)
def test_our_learners_take_several_budgets_and_no_forbidden_action(name):
    def slot(age, action):
        yield 0.5 + 0.5 * (not action), min(age + 1, 4), age, {"a": action == 1, "b": action == 2}
        yield 0.5 * bool(action), 0, age, {"a": action == 1, "b": action == 2}

    model = Model(slot, [0], 3, {"a": 0.1, "b": 0.1}, allowed=lambda age, action: age >= action)
    [row] = last_points(name, model, 4000, 1).to_dict("records")
    assert row["forbidden"] == 0 and max(row["violation.a"], row["violation.b"]) < 900
    assert row["gap"] < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["psrl", "ucrl"])
def test_the_planners_swim_upstream(name):
    assert last_points(name, "riverswim-v0", 3000, 3).regret.median() < 0.2 * 0.4286 * 3000


@pytest.mark.slow
def test_an_online_sweep_over_a_grid_resumes_and_is_drawn(cli, tmp_path, capfd):
    cases = goal_env.grid(lambda p: goal_env.load_scenario("slow", success_prob=p), p=[0.5, 1])
    how = {"steps": 100, "seeds": 2, "out": tmp_path / "out"}
    rows = benchmark_online(cases, ["rvi-q", "random"], **how)
    assert rows[rows.step == 100].regret.nunique() == 8
    capfd.readouterr()
    pd.testing.assert_frame_equal(benchmark_online(cases, ["rvi-q", "random"], **how), rows)
    assert "8 of 8 runs are already finished" in capfd.readouterr().err
    assert goal_env.leaderboard(tmp_path / "out").equals(goal_env.leaderboard(rows))
    ax = plots.plot_online(tmp_path / "out")[0]
    own = rows[(rows.p == 0.5) & (rows.agent == "rvi-q")].groupby("step").regret.median()
    assert ax.lines[0].get_ydata() == approx(own.to_numpy())
    said = cli("benchmark", "--online", "riverswim-v0", "--steps", 100, "--plot", "online.png")
    assert all(name in said for name in ("psrl", "ucrl", "rvi-q", "median regret"))


def test_learners_of_the_other_kind_are_refused():
    with pytest.raises(InputError, match="cannot run online"):
        benchmark_online("slow", "q-learning")
    with pytest.raises(InputError, match="benchmark_online"):
        goal_env.benchmark("slow", "psrl")


def test_the_charged_gap_of_an_agent_over_its_budget():
    report = evaluate(baselines.OnMismatch("slow"), "slow")
    assert (report.gap, report.charged_gap) == approx((-0.0147, 0.258), abs=5e-4)
    assert report.overspent == approx(report.resource / 0.2 - 1)
    feasible = evaluate(np.full((4, 4), 0.2), "slow")
    assert (feasible.charged_gap, feasible.overspent) == (feasible.gap, 0)
    rows = goal_env.benchmark("slow", ["random", "on-mismatch", "dpp"])
    assert goal_env.leaderboard(rows).agent.tolist() == ["dpp", "on-mismatch", "random"]


@pytest.mark.slow
def test_any_loop_can_write_a_learning_curve(tmp_path):
    def mine(scenario, steps, callback):
        for step in 1, 2:
            callback(step, np.full((4, 4), 0.1 * step))
        return np.full((4, 4), 0.2)

    agents = {"mine": mine, "q-learning": "q-learning", "model-based": "model-based"}
    goal_env.benchmark("slow", agents, steps=400, out=tmp_path)
    curves = pd.read_csv(tmp_path / "curves.csv")
    assert curves.groupby("agent").size().to_dict() == {
        "mine": 2,
        "q-learning": 8,
        "model-based": 8,
    }
    assert curves[curves.agent == "mine"].resource.tolist() == approx([0.1, 0.2])


@pytest.mark.parametrize(("size", "budgets"), list(itertools.product([3, 12, 40], [0, 1, 2])))
def test_a_small_model_has_the_optimum_that_the_sparse_solver_finds(size, budgets, monkeypatch):
    rng = np.random.default_rng([size, budgets])
    for concentration in 0.02, 0.3, 3:
        moves = rng.dirichlet(np.full(size, concentration), (3, size))
        spent = {name: rng.random((size, 3)) * [0, 1, 2] for name in "ab"}
        limits = dict.fromkeys("ab"[:budgets], 0.2) or None
        model = Model.from_arrays(moves, rng.random((size, 3)) - spent["a"], spent, limits)
        quick = solve(model)
        with monkeypatch.context() as patch:
            patch.setattr("goal_env._model.problem.dense_mdp", lambda _: None)
            slow = solve(model)
        assert quick.cost == approx(slow.cost, abs=1e-8) == evaluate(quick.policy, model).cost
        assert quick.multipliers == approx(slow.multipliers, rel=1e-5, abs=1e-8)


def test_posterior_sampling_tries_again_an_action_that_began_with_bad_luck():
    from goal_env.baselines._planning import Counts
    from goal_env.baselines._psrl import _drawn_model

    counts, random = Counts(2, 1, 0), np.random.default_rng(0)
    counts.moves[0, 0], counts.costs[0, 0] = [2, 2], [0, 60]
    counts.times[0, 0] = 4
    drawn = [_drawn_model(counts, random)[1][0, 0, 0] for _ in range(2000)]
    # The share of the costly state is Beta(2.5, 2.5).
    assert [np.mean(drawn), np.std(drawn)] == approx([15, 30 / 24**0.5], rel=0.05)
