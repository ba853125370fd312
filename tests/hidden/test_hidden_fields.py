"""Models with hidden fields."""

import functools
import pickle
import warnings
from typing import NamedTuple

import gymnasium
import numpy as np
import pytest
import truth_models
from agreement import assert_same
from cases import DATA
from hidden_models import (
    CASES,
    SLOW,
    Pulled,
    Two,
    Unseen,
    check_random_model,
    known,
    pulled,
    random_hidden,
    unseen_channel,
)
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import goal_env
from goal_env import InputError, Model, Network, baselines, evaluate, frontier, relax, solve
from goal_env._core.load import load_problem
from goal_env._hidden.belief_grids import Grid

ID = "RemoteActuationModel-v0"
known = functools.cache(known)
CHANNEL = known("unseen channel")
ENCODINGS = list(load_problem(CHANNEL).encodings.classes)


def rollout(agent, model, copies=200, slots=1200, **more):
    """Each copy's mean cost and resource."""
    env = gymnasium.make_vec(ID, copies, model=model, max_episode_steps=-1, **more)
    seen, paid = env.reset(seed=0)[0], []
    for _ in range(slots):
        seen, *_, info = env.step(agent(seen))
        paid.append([info["actuation_cost"], info["cost"]])
    return np.mean(paid[slots // 4 :], axis=0)


def assert_agrees(runs, report):
    errors = 4 * runs.std(axis=1) / runs.shape[1] ** 0.5 + np.ptp(report.cost_interval or 0) + 1e-9
    assert (abs(runs.mean(axis=1) - [report.cost, report.resource]) <= errors).all()


@pytest.mark.parametrize("name", [name for name in CASES if "optimum" in CASES[name]])
def test_the_known_optima(name):
    best = solve(model := known(name))
    report = evaluate(best.policy, model)
    figures = best.cost, best.lower_bound, relax(model).cost, report.cost
    assert figures == approx([CASES[name]["optimum"]] * 4, abs=1e-6)
    assert report.exact and not report.optimum_is_bound
    assert report.optimum_if_seen == approx(CASES[name]["if_seen"], abs=1e-6)
    best.policy.reset(seed=0)
    assert_agrees(rollout(lambda seen: best.policy.predict(seen)[0], model), report)


def test_pulling_is_the_built_in_receivers():
    for budget in 0.02, 0.2, 0.9:
        link = SLOW.replace(mode="pull", budget=budget)
        assert solve(known("pulled"), budget=budget).cost == approx(solve(link).cost, rel=1e-7)


@pytest.mark.parametrize(
    "name", ["lost acknowledgement", pytest.param("noisy sensor", marks=pytest.mark.long)]
)
@pytest.mark.slow
def test_the_known_bounds(name):
    with pytest.raises(InputError, match="relax gives a lower bound"):
        solve(model := known(name))
    slots = None if name == "noisy sensor" else 3000  # Its queue is slow to settle.
    report = evaluate(baselines.BeliefPolicy(model), model, steps=slots)
    assert report.settled and report.optimum == relax(model).cost >= CASES[name]["bound"]
    assert report.optimum_is_bound and report.feasible and 0 < report.gap < 0.01
    assert report.optimum_if_seen == approx(CASES[name]["if_seen"], abs=1e-6)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6))
@example(61)  # Two chains of beliefs end in the same one, but for rounding.
def test_the_bounds_of_random_models(seed):
    check_random_model(seed)


@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(1, 40))
def test_a_belief_is_the_mean_of_its_corners(seed, size, resolution):
    rng = np.random.default_rng(seed)
    beliefs = rng.random((20, size)) ** rng.choice([1, 80]) * (rng.random((20, size)) < 0.7)
    beliefs[:5] = rng.integers(3, size=(5, size))
    beliefs[:, rng.integers(size)] += 0.5
    beliefs /= beliefs.sum(axis=1, keepdims=True)
    row, weight, point, key = Grid(resolution).spread(beliefs)
    means = np.zeros(beliefs.shape)
    np.add.at(means, row, weight[:, None] * point)
    assert means == approx(beliefs, abs=1e-13) and (key.sum(axis=1) == resolution).all()
    assert key.min() >= 0 and not point[beliefs[row] == 0].any()


@pytest.mark.parametrize("seed", range(4))
def test_the_belief_is_a_brute_force_filters(seed):
    model, steps, _ = random_hidden(seed)
    env = gymnasium.make(ID, model=model, observation="belief")
    seen, _ = env.reset(seed=seed)
    paths = {(0,): 0.5, (1,): 0.5}  # Each sequence of secrets, with its probability.
    for action in np.random.default_rng(seed).integers(2, size=6):
        before, seen = seen["seen"], env.step(action)[0]
        paths = {
            (*path, secret): p * steps[action, before, path[-1], seen["seen"], secret]
            for path, p in paths.items()
            for secret in range(steps.shape[1])
        }
        law = np.bincount([path[-1] for path in paths], list(paths.values()))
        assert seen["belief"] == approx(law / law.sum(), abs=1e-12)


def test_hiding_what_the_others_determine_changes_nothing():
    def slot(state, send):
        for age, p in (1, 0.7 * send), (min(state.seen + 1, 20), 1 - 0.7 * send):
            yield p, Two(age, age % 3), age + state.secret, send

    hidden, seen = (solve(Model(slot, [Two(1, 1)], 2, 0.2, hidden=x)) for x in ("secret", []))
    assert (hidden.cost, hidden.multiplier) == approx((seen.cost, seen.multiplier))


@pytest.mark.parametrize("rate", [1e-10, 1e-3])
@pytest.mark.sampled(2)
def test_a_belief_that_moves_slowly_does_not_stand_still(rate):
    """An agent that may never look guesses right half of the time."""

    def slot(state, guess):
        for secret, p in (state.secret, 1 - rate), (1 - state.secret, rate):
            yield p, Two(0, secret), guess != secret, 0

    assert relax(Model(slot, [Two(0, 0)], 2, hidden=["secret"])).cost > (
        0.4999 if rate > 1e-9 else 0.2
    )


def masked(state, action):
    """The secret decides only the cost and a measure."""
    for seen in 0, 1:
        spent = {"a": action == 1, "b": action * seen, "peek": state.secret}
        for secret, p in (state.secret, 0.9), (1 - state.secret, 0.1):
            yield p / 2, Two(seen, secret), 5 * secret * (action == 0) + 2 - action, spent


MASKED = Model(
    masked,
    [Two(0, 0), Two(0, 1)],
    3,
    {"a": 0.2, "b": 0.3},
    allowed=lambda s, a: a != 2 or s.seen,
    hidden=["secret"],
)


@pytest.mark.parametrize("observation", ENCODINGS)
@pytest.mark.parametrize("for_training", [False, True])
def test_nothing_leaks(observation, for_training):
    """Runs that differ in their secrets all along are shown the same."""
    runs = []
    for secret in 0, 1:
        env = gymnasium.make(ID, model=MASKED, observation=observation, for_training=for_training)
        steps = [(env.reset(seed=3, options={"seen": 0, "secret": secret}))]
        steps += [env.step(action)[::4] for action in [0, 2, 1, 2, 2, 1, 0] * 3]
        runs.append(steps)
    assert sum(a[1]["cost_peek"] != b[1]["cost_peek"] for a, b in zip(*runs, strict=True)) > 3
    for (one, first), (two, second) in zip(*runs, strict=True):
        assert_same(one, two)
        for key in "action_mask", "cost", "multiplier":
            assert_same(first[key], second[key])


def test_several_budgets_and_forbidden_actions():
    """The secret is never learnt, so the optimum is that of its mean."""

    def blind(state, action):
        for seen in 0, 1:
            yield (
                0.5,
                seen,
                2.5 * (action == 0) + 2 - action,
                {"a": action == 1, "b": action * seen},
            )

    same = solve(Model(blind, [0], 3, MASKED.budget, allowed=lambda s, a: a != 2 or s))
    best = solve(MASKED)
    assert (best.cost, best.resources["peek"]) == approx((same.cost, 0.5))
    report = evaluate(baselines.BeliefPolicy(MASKED), MASKED, steps=1500)
    assert report.feasible and report.forbidden == 0 and report.gap < 0.01
    assert frontier(MASKED, vary="a").cost_at(0.2) == approx(best.cost)


def test_the_history_is_the_last_slots():
    env = gymnasium.make(ID, model=known("tiger"), observation="history")
    first, second = env.reset(seed=0)[0], env.step(2)[0]
    assert not first[:-3].any() and list(first[-3:]) == [0, 0, 1]
    assert not second[:-9].any() and list(second[-9:]) == [0, 0, 1] * 3


def test_a_function_of_the_visible_fields_is_exact_on_the_true_chain():
    table = np.eye(2)[[1 * (state.age >= 4) for state in CHANNEL.states]]
    arrays = (
        [matrix.toarray() for matrix in CHANNEL.transition],
        CHANNEL.cost,
        CHANNEL.resource,
        None,
    )
    for policy in table, lambda seen: seen["age"] >= 4:
        report = evaluate(policy, CHANNEL)
        assert report.exact
        assert [report.cost, report.resource] == approx(
            truth_models.table_averages(arrays, table, CHANNEL.start)
        )
    by_sight = np.arange(30) >= 3
    assert evaluate(by_sight, CHANNEL, observation="discrete").cost == approx(report.cost)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["unseen channel", "lost acknowledgement"])
def test_a_function_of_the_belief_acts_as_it_is_scored(name):
    def agent(seen):
        if name == "unseen channel":
            return 1 * (seen["belief"][..., 1] * seen["age"] > 2.9)
        return 1 * (np.take_along_axis(seen["belief"], seen["source"][..., None], -1)[..., 0] < 0.3)

    report = evaluate(agent, known(name), observation="belief", steps=3000)
    assert report.exact == (name == "unseen channel") and report.optimum_if_seen is not None
    assert_agrees(rollout(agent, known(name), observation="belief"), report)


@pytest.mark.slow
def test_an_agent_keeps_its_own_belief_in_another_model():
    other = Model(
        functools.partial(unseen_channel, stays=(0.6, 0.7)), [Unseen(1, 1)], 2, 0.3, hidden="good"
    )
    for agent in solve(CHANNEL).policy, baselines.BeliefPolicy(CHANNEL.replace(budget=None)):
        agent = pickle.loads(pickle.dumps(agent))
        report = evaluate(agent, other, steps=1500)
        agent.reset(seed=0)
        assert_agrees(rollout(lambda seen, a=agent: a.predict(seen)[0], other), report)


@pytest.mark.parametrize(
    "score",
    [
        lambda: evaluate(lambda seen: seen["good"], CHANNEL),
        lambda: evaluate(solve(known("unseen channel", False)).policy, CHANNEL),
        lambda: evaluate(baselines.LookaheadDPP(known("unseen channel", False)), CHANNEL),
        lambda: baselines.DriftPlusPenalty(CHANNEL),
        lambda: baselines.QLearning(CHANNEL),
        lambda: baselines.ModelBased(CHANNEL),
        lambda: baselines.ValueIteration(CHANNEL),
        lambda: goal_env.benchmark(CHANNEL, ["dpp"]),
    ],
)
def test_an_agent_that_needs_a_hidden_field_is_told_which(score):
    with pytest.raises(InputError, match="the hidden 'good'"):
        score()


def peeks(state, action):
    yield 1, Two(0, 1 - state.secret), 0, {"tells": state.secret}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: Model(peeks, [Two(0, 0)], 1, {"tells": 1}, hidden="secret"),
            r"secret=0\).*and.*secret=1",
        ),
        (lambda: Model(peeks, [Two(0, 0)], 1, hidden="secret").replace(budget=1), "give away"),
        (
            lambda: Model(
                peeks, [Two(0, 0)], 2, hidden="secret", allowed=lambda s, a: a <= s.secret
            ),
            "allowed would give away the hidden 'secret'",
        ),
        (lambda: Model(peeks, [Two(0, 0)], 1, hidden=["secrt"]), "did you mean 'secret'"),
        (lambda: Model(peeks, [Two(0, 0)], 1, hidden=3), "must be a list"),
        (lambda: Model(lambda s, a: [(1, s, 0, 0)], [0], 1, hidden=["x"]), "named tuples"),
        (lambda: Network([known("lost acknowledgement")]), "cannot be a source"),
        (lambda: baselines.BeliefPolicy("slow"), "needs a model with hidden fields"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_fields_that_are_not_numbers():
    class Door(NamedTuple):
        tiger: str
        heard: str

    def slot(state, action):
        other = "left" if state.tiger == "right" else "right"
        if action == 0:
            return [
                (0.85, Door(state.tiger, state.tiger), 1, 0),
                (0.15, Door(state.tiger, other), 1, 0),
            ]
        cost = 100 if ("left", "right")[action - 1] == state.tiger else -10
        return [(0.5, Door(side, ""), cost, 0) for side in ("left", "right")]

    model = Model(slot, [Door("left", ""), Door("right", "")], 3, hidden=["tiger"])
    assert model.hidden_values == (("left",), ("right",))
    assert solve(model).cost == approx(CASES["tiger"]["optimum"], abs=1e-6)

    def listen_once(seen):
        return {"": 0, "left": 2, "right": 1}[model.states[seen["state"]].heard]

    assert evaluate(listen_once, model).cost == approx(3.75)
    env = gymnasium.make(ID, model=model)
    left, right = (env.reset(seed=0, options={"state": k})[0] for k in (0, 1))
    assert left == right and left in env.observation_space


def test_unseen_channels_in_a_network():
    short = Model(functools.partial(unseen_channel, cap=4), [Unseen(1, 1)], 2, hidden=["good"])
    network, beliefs = Network([short], [2]), Network([short.to_beliefs()], [2])
    assert solve(network).cost == approx(solve(beliefs).cost)
    assert list(gymnasium.make("RemoteActuationNetwork-v0", network=network).reset()[0]) == [
        "age",
        "belief",
    ]
    assert relax(Network([CHANNEL], [10], 3)).cost == approx(
        10 * CASES["unseen channel"]["optimum"]
    )
    assert evaluate(baselines.Whittle(network), network).gap < 0.02
    link = Network([SLOW.replace(mode="pull")], [5], 1)
    source = Model(pulled, [Pulled(0, 0, 0)], 2, hidden=["source"])
    assert relax(Network([source], [5], 1)).cost == approx(relax(link).cost)


def test_files_and_commands(cli, in_this_process):
    for suffix in "npz", "json":
        goal_env.save_model(CHANNEL, f"one.{suffix}")
        assert goal_env.load_model(f"one.{suffix}") == CHANNEL != known("unseen channel", False)
        assert goal_env.load_model(DATA / "model-files" / f"version-3.{suffix}") == known("tiger")
    found = cli.json("solve", "one.npz")
    assert [found["cost"], found["optimum_if_seen"]] == approx([4.43398, 3.358616])
    assert "hidden: good" in cli("solve", "one.npz") and "belief (0.1, 0.9)" in cli.out
    [row] = cli.json("benchmark", "one.npz", "--agents", "random")
    assert row["exact"] and row["optimum_if_seen"] == found["optimum_if_seen"]


@pytest.mark.slow
def test_learners_with_and_without_a_memory():
    from sb3_contrib import RecurrentPPO
    from stable_baselines3 import PPO

    from goal_env.agents import train

    tiger = known("tiger")
    assert evaluate(train("dqn", tiger, steps=500), tiger).exact
    recurrent = RecurrentPPO(
        "MultiInputLstmPolicy",
        gymnasium.make(ID, model=tiger),
        policy_kwargs={"lstm_hidden_size": 4},
    )
    by_history = PPO("MlpPolicy", gymnasium.make(ID, model=tiger, observation="history"))
    for agent in recurrent, by_history:
        with warnings.catch_warnings(action="ignore"):
            report = evaluate(agent, tiger, steps=60)
        assert not report.exact and report.gap > 0
    for observation in "dict", "discrete", "features":
        seeing = gymnasium.make(ID, model=known("tiger", False), observation=observation)
        with pytest.raises(InputError, match="the hidden 'tiger'"):
            evaluate(
                PPO("MultiInputPolicy" if observation == "dict" else "MlpPolicy", seeing), tiger
            )


def lasting_channel(redrawn, successes=(0.1, 0.9), safe=False):
    """Each failure costs 1. The quality is good nine times in ten, and is seldom drawn anew."""

    def slot(state, action):
        success = [0, successes[state.secret], 0.5][action]
        for secret, q in (state.secret, 1 - redrawn), (1, 0.9 * redrawn), (0, 0.1 * redrawn):
            yield success * q, Two(1, secret), 0, 0
            yield (1 - success) * q, Two(0, secret), 1, 0

    return goal_env.Model(slot, {Two(0, 1): 0.9, Two(0, 0): 0.1}, 2 + safe, hidden=["secret"])


@pytest.mark.slow
@pytest.mark.parametrize("successes, safe", [((0.1, 0.9), False), ((0.2, 0.8), True)])
def test_a_hidden_field_that_never_changes_is_refused(successes, safe):
    with pytest.raises(InputError, match=r"relax|depends on the start"):
        solve(model := lasting_channel(0, successes, safe))
    with pytest.raises(InputError, match="depends on the start"):
        relax(model)


@pytest.mark.slow
def test_a_hidden_field_that_seldom_changes_is_solved_or_refused():
    assert relax(lasting_channel(1e-9)).cost == approx(0.18)
    with pytest.raises(goal_env.ConvergenceError, match="rounding of beliefs"):
        relax(lasting_channel(1e-16))


@pytest.mark.slow
def test_a_belief_that_moves_too_slowly_to_see_is_not_taken_to_stand_still():
    def slot(state, action):
        yield 1e-18, Two(0, 1 - state.secret), state.secret, 0
        yield 1, state, state.secret, 0

    with pytest.raises(goal_env.ConvergenceError, match="rounding of beliefs"):
        relax(goal_env.Model(slot, [Two(0, 0)], 2, hidden=["secret"]))


@pytest.mark.slow
def test_steep_costs_in_rare_states_leave_the_optimum_exact():
    def slot(state, send):
        for p, after, age, spent in unseen_channel(state, send, (0.1, 0.9), cap=50):
            yield p, after, 2.0**age, spent

    model = goal_env.Model(slot, [Unseen(1, 1)], 2, hidden=["good"])
    assert solve(model).cost == approx(evaluate(lambda seen: 1 + 0 * seen["age"], model).cost)


@pytest.mark.slow
@pytest.mark.parametrize("budget", [0.002, 0.01])
def test_the_optimal_agent_keeps_a_budget_that_makes_it_wait_at_the_beliefs_limit(budget):
    slot, copies = functools.partial(unseen_channel, stays=(0.9, 0.9)), 4000
    model = goal_env.Model(slot, [Unseen(1, 0), Unseen(1, 1)], 2, budget, hidden=["good"])
    best, random, memory, means = solve(model), np.random.default_rng(0), None, []
    age, good = np.ones(copies, int), random.random(copies) < 0.5
    best.policy.reset(0)
    for _ in range(900):
        send, memory = best.policy.predict({"age": age, "queue": np.zeros((copies, 1))}, memory)
        age = np.where((send == 1) & good, 1, np.minimum(age + 1, 30))
        good ^= random.random(copies) < 0.1
        means.append((age.mean(), send.mean()))
    cost, resource = np.mean(means[500:], axis=0)
    assert cost == approx(best.cost, rel=0.005) and resource == approx(budget, rel=0.15)
