"""Steps that take time."""

import json

import gymnasium
import numpy as np
import pytest
import truth_durations
from cases import DATA
from known_durations import (
    Arrived,
    Faded,
    behind_a_hidden_channel,
    durations_fault,
    from_truth,
    maintenance,
    service_rates,
    update_or_wait,
    with_budgets,
)
from known_models import variation
from pytest import approx

import goal_env
from goal_env import InputError, Model, baselines, evaluate, load_model, solve

CASES = json.loads((DATA / "durations.json").read_text())


def reference_model(case):
    makers = {
        "maintenance": maintenance,
        "update or wait": lambda: update_or_wait(case.get("stay", 0.5)),
        "delayed link": lambda: load_model("delayed-link-v0"),
        "service rates": service_rates,
    }
    return makers[case["name"]]().replace(budget=case["budget"])


def rollout(model, act, keys=("actuation_cost", "cost"), steps=1500, **arguments):
    """Each figure per unit of time over 200 runs, with four times its standard error."""
    env = gymnasium.make_vec(
        "RemoteActuationModel-v0", 200, model=model, max_episode_steps=-1, **arguments
    )
    env = goal_env.RecordRegret(env) if "regret" in keys else env
    seen, rows = env.reset(seed=0)[0], []
    for _ in range(steps):
        seen, reward, *_, info = env.step(act(seen))
        rows.append([(info | {"reward": reward})[key] for key in (*keys, "duration")])
    *totals, time = np.sum(rows[steps // 3 :], axis=0)
    return [
        approx(x.sum() / time.sum(), abs=4 * np.std(x / time) / 200**0.5 + 1e-9) for x in totals
    ]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_reference_optima_and_the_scores_of_action_0(case):
    model = reference_model(case)
    best = solve(model)
    assert [best.cost, evaluate(best.policy, model).cost] == approx([case["optimum"]] * 2, abs=1e-6)
    first = evaluate(np.eye(model.n_actions)[[0] * model.n_states], model.replace(budget=1e3))
    assert [first.cost, first.resource] == approx(case["action_0"], abs=1e-6)


def test_the_frontier_is_per_unit_of_time():
    curve = goal_env.frontier(update_or_wait())
    assert [curve.cost_at(0.3), curve.cost_at(1)] == approx([2.66875, 1.8295455])
    assert curve.corners[0].resource == approx(1 / 5) and curve.cost_at(0.19) == np.inf


@pytest.mark.parametrize("seed", range(40))
def test_random_models_agree_with_the_linear_program_over_rates(seed):
    assert durations_fault(seed) is None


@pytest.mark.slow
def test_durations_of_1_change_no_figure():
    plain = variation("power levels")
    arrays = plain.transition, plain.cost, plain.resource, plain.budget
    plain, timed = Model.from_arrays(*arrays), Model.from_arrays(*arrays, duration=plain.duration)
    assert plain == timed and goal_env.Network([timed]) == goal_env.Network([plain])
    assert evaluate(baselines.LookaheadDPP(timed), timed) == evaluate(
        baselines.LookaheadDPP(plain), plain
    )
    env = gymnasium.make("RemoteActuationModel-v0", model=timed)
    env.reset(seed=0)
    assert env.step(0)[4]["duration"] == 1


@pytest.mark.parametrize("unit", [1e-9, 60, 1e9])
def test_another_unit_of_time_only_rescales(unit):
    usual, other = update_or_wait(0.8, 0.4), update_or_wait(0.8, 0.4, unit)
    one, two = solve(usual), solve(other)
    assert [two.cost * unit, two.resource * unit] == approx([one.cost, one.resource])
    assert two.multiplier == approx(one.multiplier)
    assert two.policy == approx(one.policy, abs=1e-9)
    assert two.relative_values == approx(one.relative_values)
    assert two.regrets * unit == approx(one.regrets, abs=1e-9)
    rewards = []
    for model in usual, other:
        env = gymnasium.make("RemoteActuationModel-v0", model=model, for_training=True)
        env.reset(seed=0)
        rewards.append([env.step(action)[1] for action in range(17)])
    assert rewards[0] == approx(rewards[1], rel=1e-4, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_another_unit_of_time_keeps_a_simulated_gap(unit):
    one, two = (
        evaluate(lambda seen: 2 + 8 * (seen["queue"][..., 0] > 3.05), model, steps=3000)
        for model in (update_or_wait(0.8, 0.4), update_or_wait(0.8, 0.4, unit))
    )
    assert one.settled and two.settled and not one.exact
    assert [two.gap, *two.gap_interval] == approx([one.gap, *one.gap_interval], rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_whole_durations_agree_with_the_model_written_slot_by_slot(seed):
    rng = np.random.default_rng(seed)
    moves, times = rng.dirichlet(np.ones(12), (3, 2)).reshape(3, 2, 3, 4), np.arange(1, 5)
    cost = rng.random((3, 2)) * [5, 1]

    def whole(state, a):
        for (after, k), p in np.ndenumerate(moves[state, a]):
            yield p, after, cost[state, a], a, times[k]

    def by_slots(state, a):
        state, left = state
        if left:
            return [(1, (state, left - 1), 0, 0)]
        return [(p, (after, time - 1), c, r) for p, after, c, r, time in whole(state, a)]

    one, two = solve(Model(whole, [0], 2, 0.15)), solve(Model(by_slots, [(0, 0)], 2, 0.15))
    assert [one.cost, one.resource, one.multiplier] == approx(
        [two.cost, two.resource, two.multiplier]
    )


def test_values_and_regrets_solve_the_bellman_equation():
    model = service_rates()
    best = solve(model)
    values = best.relative_values
    ahead = np.transpose([matrix @ values for matrix in model.transition]) - values[:, None]
    priced = model.cost + best.multiplier * (model.resource - model.budget * model.duration)
    assert best.regrets == approx((priced + ahead) / model.duration - best.cost, abs=1e-6)


def test_a_frame_has_shares_of_time_and_probabilities_per_decision():
    model = update_or_wait()
    frame = solve(model).to_frame()
    # Both states are met as often. The steps from them take 0.75 + 1 and 1.
    assert frame["share"].tolist() == approx([1.75 / 2.75, 1 / 2.75])
    tight = model.replace(budget=0.3)
    assert evaluate(solve(tight).to_frame(), tight).resource == approx(0.3)


def test_closed_classes_are_weighed_by_their_probabilities_and_not_by_their_time():
    def slot(state, action):
        if state == 0:
            return [(0.25, 1, 0, 0, 5), (0.75, 2, 0, 0, 5)]
        return [(1, 0 if action else state, [100, 3][state - 1], 0, [100, 1][state - 1])]

    assert evaluate(np.eye(2)[[0, 0, 0]], Model(slot, [0], 2)).cost == approx(0.25 * 1 + 0.75 * 3)


def test_the_queue_drains_by_the_budget_times_the_duration():
    env = gymnasium.make("RemoteActuationModel-v0", model=update_or_wait(budget=0.3), multiplier=2)
    env.reset(seed=0)
    backlog = 0
    for action in [0, 0, 1, 16, 16, 16, 3, 0] * 3:
        seen, reward, *_, info = env.step(action)
        assert info["duration"] == action / 4 + seen["delay"]
        backlog = max(backlog - 0.3 * info["duration"], 0) + 1
        assert seen["queue"][0] == approx(backlog)
        assert reward == approx(-info["actuation_cost"] + 2 * (0.3 * info["duration"] - 1))


@pytest.mark.slow
def test_a_policy_that_reads_the_queue_is_scored_as_it_acts():
    model = load_model("delayed-link-v0")

    def policy(seen):
        return np.where(seen["queue"][..., 0] < 2.5, 4 + seen["sample"], 11)

    report = evaluate(policy, model, steps=6000)
    keys = "actuation_cost", "cost", "regret"
    assert report.settled and report.feasible and np.ptp(report.gap_interval) < 0.01
    assert [report.cost, report.resource, report.lost_to_actions] == rollout(model, policy, keys)


@pytest.mark.slow
def test_forbidden_actions_are_counted_as_a_share_of_time():
    model = with_budgets()
    exact = evaluate(lambda seen: 2, model)
    assert exact.exact and 0 < exact.forbidden < 1
    random = np.random.default_rng(0)
    simulated = evaluate(
        lambda seen: 2 - (random.random(np.shape(seen["value"])) < 1e-3), model, steps=1500
    )
    assert not simulated.exact and simulated.forbidden == approx(exact.forbidden, abs=0.02)


def test_a_run_whose_time_rests_on_rare_steps_has_not_settled():
    def slot(state, action):
        return [(1e-4, 0, 1e6, action, 1e6), (1 - 1e-4, 0, 5 - action, action, 1)]

    with pytest.warns(UserWarning, match="a few long steps"):
        report = evaluate(
            lambda seen: seen["queue"][..., 0] < 3, Model(slot, [0], 2, 0.01), steps=900
        )
    assert not report.settled


@pytest.mark.parametrize("name", ["update-or-wait-v0", "delayed-link-v0"])
def test_in_training_the_reward_of_a_step_ranks_policies_by_their_cost_per_time(name):
    model, random = load_model(name).replace(budget=None), np.random.default_rng(0)
    env = gymnasium.make("RemoteActuationModel-v0", model=model, for_training=True)
    env.reset(seed=0)
    steps = [env.step(action) for action in range(model.n_actions)]
    assert [step[4]["duration"] for step in steps] == approx([model.duration.min()] * len(steps))
    costs, rewards = zip(*((step[4]["actuation_cost"], step[1]) for step in steps), strict=True)
    assert np.corrcoef(costs, rewards)[0, 1] == approx(-1)
    fields = {"for_training": True, "observation": "dict", "keys": ("actuation_cost",)}
    for actions in random.integers(model.n_actions, size=(2, 5)):

        def policy(seen, actions=actions):
            return actions[seen["delay"]]

        assert [evaluate(policy, model).cost] == rollout(model, policy, steps=900, **fields)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "gap"),
    [
        ("ValueIteration", 1e-7),
        ("LookaheadDPP", 0.01),
        ("DriftPlusPenalty", 0.2),
        ("RandomSampling", 0.3),
    ],
)
def test_reference_agents_keep_the_budget_per_unit_of_time(agent, gap):
    model = load_model("delayed-link-v0")
    agent = getattr(baselines, agent)(model, **({"weight": 0.5} if agent[0] in "LD" else {}))
    report = evaluate(agent, model, steps=6000)
    assert report.feasible and report.settled and report.gap < gap
    assert [report.cost, report.resource] == rollout(
        model, lambda seen: agent.predict(seen)[0], steps=2400
    )


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["ModelBased", "QLearning"])
def test_small_learners_learn_to_wait(agent):
    model = update_or_wait(0.8)
    assert evaluate(getattr(baselines, agent)(model, steps=40_000), model).gap < 0.03


def test_a_threshold_is_the_best_per_unit_of_time():
    model = service_rates()
    agent = baselines.Threshold(model, "state", 2)
    report = evaluate(agent, model.replace(budget=None))
    assert evaluate(agent, model).resource == approx(2) and report.cost > solve(model).cost


def test_agents_that_cannot_count_time_say_why():
    from goal_env._benchmark.registry import Agent
    from goal_env._core.load import load_problem

    with pytest.raises(InputError, match="cost per step"):
        Agent("ppo-lagrangian").check_applies([load_problem("update-or-wait-v0")])
    with pytest.raises(InputError, match="at most 100 times the shortest"):
        baselines.QLearning(Model(lambda s, a: [(1, 0, a, 0, [1e-4, 1, 2][a])], [0], 3))
    with pytest.raises(InputError, match="discount"):
        baselines.ValueIteration(update_or_wait(), discount=0.9)
    with pytest.raises(InputError, match="cannot be discounted"):
        update_or_wait().discounted(0.9)
    with pytest.raises(InputError, match=r"sources\[0\]: a source cannot have durations"):
        goal_env.Network([update_or_wait()])
    with pytest.raises(InputError, match="no policy keeps"):
        baselines.ValueIteration(update_or_wait(budget=0.01))


@pytest.mark.parametrize(
    ("time", "fault"),
    [
        (-1, "a duration must be finite, from 0 up, not -1"),
        (np.inf, "a duration must be finite"),
        (np.nan, "a duration must be finite"),
        (0, "the action takes no time on average"),
        (1e-320, "the mean duration .* is too short"),
        ("soon", "an outcome must be"),
    ],
)
def test_a_bad_duration_is_named_by_its_state_and_action(time, fault):
    def slot(state, action):
        return [(1, "b", 1, 0, time if (state, action) == ("b", 1) else 2)]

    with pytest.raises(InputError, match=f"in state 'b', with action 1: {fault}"):
        Model(slot, ["a"], 2)
    if time != "soon":
        arrays = np.ones((2, 1, 1)), [[1, 1]], [[0, 0]]
        with pytest.raises(InputError, match=f"in state 0, with action 1: {fault}"):
            Model.from_arrays(*arrays, duration=[[1, time]])
        assert (
            solve(Model.from_arrays(*arrays, duration=[[4, time]], allowed=[[1, 0]])).cost == 0.25
        )


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_durations_are_kept_in_files(suffix, tmp_path):
    model = from_truth(*truth_durations.random_durations(0))
    goal_env.save_model(model, tmp_path / f"model.{suffix}")
    assert load_model(tmp_path / f"model.{suffix}") == model != update_or_wait()
    stored = load_model(DATA / "model-files" / f"version-4.{suffix}")
    assert stored == update_or_wait(0.8, 0.4) and stored.states[1] == Arrived(2)


def test_a_hidden_model_has_the_optimum_of_the_program_over_its_beliefs():
    model = behind_a_hidden_channel()
    beliefs, best = model.to_beliefs(), solve(model)
    arrays = [x.toarray() for x in beliefs.transition], beliefs.cost, {"r": beliefs.resource}
    assert best.cost == approx(
        truth_durations.optimal_cost(*arrays, {"r": 0.2}, beliefs.allowed, beliefs.duration)
    )
    act = lambda seen: best.policy.predict(seen)[0]  # noqa: E731
    assert [best.cost, best.resource, 0] == rollout(
        model, act, ("actuation_cost", "cost", "regret"), 600
    )


def test_a_duration_must_not_give_away_a_hidden_field():
    def slot(state, action):
        return [(0.5, Faded(0, good), 1, 0, 1 + state.good) for good in (0, 1)]

    with pytest.raises(InputError, match="the clock would give away what is hidden"):
        Model(slot, [Faded(0, 0)], 1, hidden=["good"])


@pytest.mark.slow
def test_online_regret_and_violation_go_by_the_time():
    def fixed(make_env, seed):
        env = make_env()
        env.reset()
        while True:
            env.step(6)

    model = load_model("delayed-link-v0")
    agents = {"fixed": fixed, "psrl": "psrl", "rvi-q": "rvi-q", "dpp": "dpp"}
    rows = goal_env.benchmark_online({"link": model}, agents, steps=3000, workers=1)
    last = rows[rows["step"] == 3000].set_index("agent")
    exact, own = evaluate(lambda seen: 6, model), last.loc["fixed"]
    assert not last["failed"].any() and own["time"] == approx(7.6 * 3000, rel=0.02)
    assert own["violation"] == approx(3000 - 0.1 * own["time"])
    assert own["regret"] / own["time"] == approx(exact.cost - exact.optimum, abs=0.05)
    assert own["sampled_regret"] / own["time"] == approx(exact.cost - exact.optimum, abs=0.3)
    assert last.loc["psrl", "violation"] < 0.15 * 3000


def test_an_agent_whose_queue_counts_other_durations_is_refused():
    def model(time):
        return Model(lambda s, a: [(1, 0, 1 - a, a * time, [1, time][a])], [0], 2, 0.2)

    for made_for, scored_on in (2, 4), (2, 1), (1, 2):
        with pytest.raises(InputError, match="take other times"):
            evaluate(baselines.DriftPlusPenalty(model(made_for)), model(scored_on))


@pytest.mark.slow
def test_a_map_over_the_only_visible_field():
    from goal_env import plots

    model = behind_a_hidden_channel()
    own, _ = plots.plot_comparison(baselines.RandomSampling(model), model)
    assert own.get_xlabel() == "age"
