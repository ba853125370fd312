"""Regret: its table, the identity that it obeys, and the scores that rest on it."""

import copy
import pickle

import coverage_of_intervals as coverage
import gymnasium
import numpy as np
import pytest
import truth_parts
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import goal_env
from goal_env import Network, RecordRegret, Scenario, evaluate, load_scenario, solve
from goal_env.baselines import LookaheadDPP, LPIndex, Myopic, OnMismatch, Periodic, TablePolicy

ID, NETWORK_ID = "RemoteActuation-v0", "RemoteActuationNetwork-v0"
SLOW = load_scenario("slow", budget=0.1)


class Hidden:
    """It hides what an agent is, so that it has to be simulated."""

    def __init__(self, agent):
        self.agent = agent

    def predict(self, observation):
        return self.agent.predict(observation)[0], ()


@given(st.integers(0, 2**32), st.booleans())
def test_values_and_regrets_solve_the_bellman_equation(seed, plain):
    arguments = truth_parts.random_link(seed)
    if plain:
        arguments = {k: v for k, v in arguments.items() if k not in ("age", "channel", "battery")}
        arguments.setdefault("success_prob", 0.8)
    best, chain = solve(arguments), truth_parts.Chain(arguments)
    axes = [0, 1] + [2 + k for k, p in enumerate(("age", "channel", "battery")) if p in arguments]
    reached = tuple(np.array(chain.states).T[axes])
    values, gain = best.relative_values[reached], best.cost + best.multiplier * best.resource
    for action in (0, 1):
        onward = chain.cost[action] + best.multiplier * action * chain.spent
        known = onward + chain.moves[action] @ values - values - gain
        assert best.regrets[reached][:, action] == approx(known, abs=1e-7 * (1 + np.ptp(values)))
    assert np.isnan(best.relative_values).sum() == best.relative_values.size - len(values)
    assert best.regrets.shape == (*best.relative_values.shape, 2)
    assert (best.regrets[reached].min(axis=-1) == 0).all()


def test_the_optimal_policy_takes_no_action_with_a_regret():
    best = solve(SLOW)
    assert not best.regrets[..., 1][best.policy > 0].any()
    assert solve(SLOW.replace(success_prob=0)).relative_values is None
    assert solve(Network(["slow", "fast"])).regrets is None


@pytest.mark.parametrize("agent", [OnMismatch(SLOW), Periodic(SLOW, 20), Periodic(SLOW)])
def test_an_exact_gap_is_split_between_actions_and_budget(agent):
    report, best = evaluate(agent, SLOW), solve(SLOW)
    assert report.gap_interval is None and report.lost_to_actions > 0
    assert report.lost_to_actions + report.lost_to_budget == approx(report.cost - best.cost)
    assert report.lost_to_budget == approx(best.multiplier * (0.1 - report.resource), abs=1e-12)
    assert (report.lost_to_budget < 0) == (not report.feasible)


def test_a_printed_report_says_where_the_gap_comes_from():
    assert "overspending wins it" in str(evaluate(OnMismatch(SLOW), SLOW)).splitlines()[1]
    assert "budget left unspent loses" in str(evaluate(Periodic(SLOW, 20), SLOW))


@given(st.integers(0, 2**32))
@settings(max_examples=8)
@pytest.mark.slow
def test_a_simulated_gap_agrees_with_the_exact_one(seed):
    both = coverage.reports(*coverage.random_case(seed, (0.05, 0.1, 0.25)), steps=6000)
    if both is not None and both[1].settled:
        exact, simulated = both
        assert abs(simulated.cost - exact.cost) <= 1.2 * np.ptp(simulated.cost_interval) + 1e-9
        losses = simulated.lost_to_actions + simulated.lost_to_budget
        assert losses == approx(simulated.cost - simulated.optimum, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_noise_gives_the_optimal_policy_no_negative_gap(seed):
    agent = Hidden(TablePolicy(SLOW, solve(SLOW).policy, seed=seed))
    report = evaluate(agent, SLOW, queue_limit=3, steps=1500, seed=seed)
    assert not report.exact and report.lost_to_actions == approx(0, abs=1e-9)
    assert (
        not report.feasible or report.gap >= -1e-3 * 0.1 * solve(SLOW).multiplier / report.optimum
    )


@pytest.mark.slow
@pytest.mark.long
def test_a_long_queue_is_scored_sharply_at_the_level_where_it_settles():
    """It is near 4,550. At 2,000, where the queue still climbs, the agent is 4% above."""
    report = evaluate(LookaheadDPP("tight-v0"), "tight-v0")
    assert report.settled and report.feasible and not report.exact
    assert 0 <= report.gap_interval[0] <= report.gap <= report.gap_interval[1] < 2e-4


def test_regret_that_hangs_on_an_unseen_event_does_not_hide_a_gap():
    """Silence loses only by not sending in state 0, which no run meets. Its gap is a third."""
    rare = 1e-9
    source = [[0, 0.5, 0.5], [rare, 0.5, 0.5 - rare], [rare, 0.5, 0.5 - rare]]
    link = Scenario(source, [[0, 1, 1], [1.5, 0, 4], [1.5, 4, 0]], success_prob=1, budget=0.01)
    silent = TablePolicy(link, np.zeros((3, 3)))
    exact, simulated = evaluate(silent, link), evaluate(Hidden(silent), link, steps=6600)
    assert exact.gap == approx(1 / 3) and simulated.gap == approx(1 / 3, abs=0.02)
    assert simulated.gap_interval[0] <= exact.gap <= simulated.gap_interval[1]


@pytest.mark.parametrize(
    "network",
    [
        Network(["slow", "fast"]),
        Network(["slow", "fast"], channels=2),
        Network([SLOW.replace(battery=goal_env.Battery(1, 0.5)), "fast"]),
    ],
)
def test_a_networks_simulated_gap_agrees_with_the_exact_one(network):
    exact, simulated = (
        evaluate(a, network, steps=1800) for a in (Myopic(network), Hidden(Myopic(network)))
    )
    assert exact.exact and not simulated.exact
    assert abs(simulated.gap - exact.gap) <= np.ptp(simulated.gap_interval) < 0.01


def mean_info(env, agent, slots):
    observation, sums = env.reset(seed=0)[0], np.zeros((3, env.num_envs))
    for slot in range(2 * slots):
        observation, *_, info = env.step(agent.predict(observation)[0])
        sums += np.array([info[k] for k in ("regret", "actuation_cost", "cost")]) * (slot >= slots)
    return sums / slots


@pytest.mark.parametrize("budget", [None, 0.8])
def test_the_identity_holds_from_a_bound(budget):
    network = Network(["slow", "fast", "weather"], [3, 2, 2], channels=2, budget=budget)
    env = RecordRegret(gymnasium.make_vec(NETWORK_ID, 200, network=network, max_episode_steps=-1))
    regret, cost, spent = mean_info(env, LPIndex(network), 500)
    bound = goal_env.relax(network)
    error = cost - bound.cost - regret - bound.multiplier * ((budget or 0) - spent)
    assert regret.min() > 0 and abs(error.mean()) < 4 * error.std() / 200**0.5 < 0.02 * bound.cost


def test_record_regret_gives_the_entry_of_the_table():
    link = load_scenario("all-parts-v0")
    regrets = solve(link).regrets
    inner = gymnasium.make(ID, scenario=link)
    env = RecordRegret(gymnasium.wrappers.TransformAction(inner, lambda a: 1 - a, None))
    observation, seen = env.reset(seed=0)[0], []
    for action in np.random.default_rng(0).integers(2, size=200):
        state = tuple(observation[key] for key in observation if key != "queue")
        observation, *_, info = env.step(action)
        assert info["regret"] == regrets[(*state, 1 - action)]
        seen.append(info["regret"])
    assert min(seen) == 0 < max(seen)
    plain = RecordRegret(gymnasium.make(ID))
    for again in (
        copy.deepcopy(plain),
        pickle.loads(pickle.dumps(plain)),
        gymnasium.make(plain.spec),
    ):
        again.reset(seed=0)
        assert again.step(1)[4]["regret"] == approx(solve("slow").multiplier)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("name", [ID, NETWORK_ID])
def test_record_regret_on_vectors_is_that_of_single_copies(name, mode):
    ours = gymnasium.make_vec(name, 3, max_episode_steps=4, autoreset_mode=mode)
    theirs = gymnasium.make_vec(name, 3, "sync", {"autoreset_mode": mode}, max_episode_steps=4)
    envs = [RecordRegret(ours), RecordRegret(theirs)]
    for env in envs:
        env.reset(seed=5)
    for _ in range(12):
        action = ours.action_space.sample()
        first, second = (env.step(action)[4] for env in envs)
        first, second = (info.get("final_info", info) for info in (first, second))
        assert first["regret"] == approx(second.get("regret", np.zeros(3)))


def test_record_regret_refuses_other_environments():
    for env in (gymnasium.make("CartPole-v1"), gymnasium.make_vec("CartPole-v1", 2, "sync"), None):
        with pytest.raises(goal_env.InputError, match="one of goal-env's"):
            RecordRegret(env)


@pytest.mark.long
def test_what_only_the_last_call_leaves_behind_is_no_memory():
    """A Stable-Baselines3 policy keeps the last distribution that it made."""
    import torch
    from stable_baselines3 import PPO

    env = gymnasium.make(ID, queue_limit=2)
    model = PPO("MlpPolicy", gymnasium.wrappers.FlattenObservation(env), seed=0)

    def policy(observations):
        rows = [
            {k: v[row] for k, v in observations.items()}
            for row in range(len(observations["source"]))
        ]
        flat = np.array([gymnasium.spaces.flatten(env.observation_space, row) for row in rows])
        with torch.no_grad():
            law = model.policy.get_distribution(torch.as_tensor(flat, dtype=torch.float32))
        return law.distribution.probs[:, 1]

    report = evaluate(policy, "slow", queue_limit=2)
    assert report.exact
    assert report.cost == approx(evaluate(model, "slow", deterministic=False).cost, rel=1e-6)


def test_a_sweep_scores_a_fixed_agent_once(cli):
    rows = cli.json("benchmark", "--agents", "dpp", "random", "--seeds", 2, "--out", "runs")
    assert len(rows) == 4 and "2 runs on" in cli.err
    more = cli.json("benchmark", "--agents", "dpp", "random", "--seeds", 3, "--out", "runs")
    assert len(more) == 6 and "run(s) on" not in cli.err
    assert {row["gap"] for row in more} == {row["gap"] for row in rows}
    assert all(row["lost_to_actions"] > 0 and row["gap_interval"] is None for row in more)
