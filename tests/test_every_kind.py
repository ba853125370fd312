"""The checks that every kind of problem must pass. A new kind or part joins `PROBLEMS`."""

import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from agreement import assert_same
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hidden_models import known
from known_durations import behind_a_hidden_channel, with_budgets
from known_links import ALL
from known_models import gamble, queried, variation
from known_networks import THREE, UNLIKE
from pytest import approx

import goal_env
from goal_env import Age, RecordRegret, evaluate, load_scenario, solve
from goal_env._benchmark.registry import Agent
from goal_env._core.load import load_problem
from goal_env.baselines import TablePolicy

GAMBLE = goal_env.Model(gamble, ["a", "b"], 2, 0.2)
PICKY = goal_env.Model(
    lambda s, a: [(0.5, after, 3 * (s == "b") - a, a) for after in ("a", "b" if a < 2 else "a")],
    ["a"],
    3,
    allowed=lambda state, action: state == "b" or action != 1,
)
PROBLEMS = {
    "plain link": load_scenario("slow"),
    "all parts": ALL.replace(cost=ALL.cost / 30, budget=0.125, age=Age("incorrect", 5)),
    "pulled link": load_scenario("fast", mode="pull"),
    "guessed link": load_scenario("weather", receiver="guess"),
    "like network": THREE.replace(channels=2),
    "unlike network": UNLIKE,
    "model with fields": variation("power levels"),
    "model without a budget": variation("closed loop").replace(budget=None),
    "model without fields": GAMBLE,
    "model with budgets": variation("alarm").replace(budget={"missed": 0.025, "energy": 0.1}),
    "hidden fields": known("unseen channel"),
    "durations": with_budgets(),
    "hidden durations": behind_a_hidden_channel(),
    "exactly two": goal_env.Network([GAMBLE, "fast"], [2, 1], 2, exactly=True),
    "model that forbids": variation("sense and send").replace(
        budget={"sensing": 0.2, "radio": 0.25}
    ),
    "mixed network": goal_env.Network([GAMBLE, "slow", queried(cap=3)], budget=0.5),
    "network of choices": goal_env.Network([variation("power levels"), PICKY], [1, 2], 2, 0.5),
}
each_problem = pytest.mark.parametrize("name", PROBLEMS)
one_of_each_kind = pytest.mark.parametrize(
    "name", ["all parts", "like network", "model with fields"]
)


def arguments(name, **more):
    """The name of the problem's environment, and the arguments that make it."""
    problem = load_problem(PROBLEMS[name])
    return problem.kind.environment, {problem.kind.argument: problem.definition, **more}


def make(name, **more):
    environment, how = arguments(name, **more)
    return gymnasium.make(environment, **how)


def make_vec(name, *first, **more):
    environment, how = arguments(name, **more)
    return gymnasium.make_vec(environment, *first, **how)


def saved(name, path):
    getattr(goal_env, f"save_{type(PROBLEMS[name]).__name__.lower()}")(PROBLEMS[name], path)
    return path


def assert_acts_as_scored(name, agent, report, copies=200, slots=1800):
    env = make_vec(name, copies, max_episode_steps=-1)
    seen, infos = env.reset(seed=0)[0], []
    figures = {"actuation_cost": "cost", "cost": "resource"}
    figures = {
        key: (getattr(report, name), getattr(report, f"{name}_interval"))
        for key, name in (figures | {"reconstruction_error": "reconstruction_error"}).items()
        if getattr(report, name) is not None
    } | {f"cost_{k}": (x, report.resource_intervals.get(k)) for k, x in report.resources.items()}
    for _ in range(slots):
        seen, *_, info = env.step(agent.predict(seen)[0])
        infos.append([*(info[key] for key in figures), info.get("duration", np.ones(copies))])
    *totals, time = np.sum(infos[slots // 3 :], axis=0)
    for runs, key in zip(totals / time, figures, strict=True):
        noise = 4 * runs.std() / copies**0.5 + np.ptp(figures[key][1] or 0)
        assert runs.mean() == approx(figures[key][0], abs=noise + 1e-3), key


@each_problem
@pytest.mark.filterwarnings("ignore:.*unconventional shape")
def test_the_libraries_checkers_pass_in_every_encoding(name):
    from stable_baselines3.common.env_checker import check_env as check_for_training

    for observation in load_problem(PROBLEMS[name]).encodings.classes:
        env = make(name, observation=observation)
        check_env(env.unwrapped, skip_render_check=True)
        assert check_for_training(env) is None


@each_problem
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("for_training", [False, True])
def test_the_vector_environment_is_the_scalar_one_seed_for_seed(name, mode, for_training):
    shared = {"max_episode_steps": 7, "for_training": for_training}
    ours = make_vec(name, 3, autoreset_mode=mode, **shared)
    theirs = make_vec(name, 3, "sync", {"autoreset_mode": mode}, **shared)
    assert_same(ours.reset(seed=4), theirs.reset(seed=4))
    for _ in range(30):
        assert_same(step := ours.step(actions := ours.action_space.sample()), theirs.step(actions))
        if mode is AutoresetMode.DISABLED and step[3].any():
            assert_same(*(env.reset(options={"reset_mask": step[3]}) for env in (ours, theirs)))


@one_of_each_kind
@pytest.mark.parametrize("wrap", [lambda env: env, RecordRegret])
@pytest.mark.parametrize("mode", [None, "sync", "vector_entry_point"])
def test_a_reset_has_zeros_of_the_form_of_a_steps_info(name, mode, wrap):
    """Recorders such as Minari's need that."""

    def form(info):
        return {key: (type(x), np.shape(x), np.asarray(x).dtype) for key, x in info.items()}

    env = wrap(make_vec(name, 2, mode) if mode else make(name))
    _, first = env.reset(seed=0)
    assert form(first) == form(env.step(env.action_space.sample())[4])
    assert all(np.all(x) if key[0] == "_" else not np.any(x) for key, x in first.items())


@each_problem
def test_a_problem_comes_back_from_a_file_a_pickle_and_a_spec(name, tmp_path):
    problem = load_problem(PROBLEMS[name])
    assert load_problem(saved(name, tmp_path / "one.json")) == problem
    assert pickle.loads(pickle.dumps(problem.definition)) == problem.definition
    twin = gymnasium.make(EnvSpec.from_json(make(name).spec.to_json()))
    assert getattr(twin.unwrapped, problem.kind.argument) == problem.definition


@pytest.mark.slow
@each_problem
def test_the_optimal_policy_has_the_optimal_cost(name):
    best = solve(PROBLEMS[name])
    report = evaluate(best.policy, PROBLEMS[name])
    assert report.exact and report.feasible
    assert [report.cost, best.lower_bound] == approx([best.cost] * 2, rel=1e-7)
    agent = (
        best.policy if hasattr(best.policy, "predict") else TablePolicy(PROBLEMS[name], best.policy)
    )
    agent.reset(seed=0)
    assert_acts_as_scored(name, agent, report)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "agent"),
    [
        (name, agent)
        for name in (
            "all parts",
            "like network",
            "model with fields",
            "model without a budget",
            "model that forbids",
            "mixed network",
            "network of choices",
        )
        for agent in load_problem(PROBLEMS[name]).kind.agents
        if Agent(agent).is_fixed and Agent(agent).applies(load_problem(PROBLEMS[name]))
    ],
)
@pytest.mark.sampled(3)
def test_reference_agents_act_as_they_are_scored(name, agent):
    factory = Agent(agent).factory(load_problem(PROBLEMS[name]))
    # With a short queue, the rollout reaches the long run.
    weight = {"dpp": [5], "lookahead-dpp": [0.5]}.get(agent, [])
    made = factory(PROBLEMS[name], *weight)
    made.reset(seed=1)
    report = evaluate(made, PROBLEMS[name], steps=3000)
    assert report.exact or agent == "max-age" or name in list(PROBLEMS)[-3:]
    assert report.forbidden == 0
    assert report.feasible or agent.startswith("on-")
    assert_acts_as_scored(name, made, report)


@each_problem
def test_a_sweep_resumes_and_runs_nothing_again(name, cli, in_this_process):
    words = "benchmark", saved(name, "one.json"), "--agents", "random", "--out", "out"
    [row] = cli.json(*words)
    assert row["optimum"] == approx(cli.json("solve", "one.json")["cost"])
    assert row["feasible"] == (name != "model with budgets") and row["gap"] > 0
    assert cli.json(*words) == [row] and "1 of 1 runs are already" in cli.err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain link", "like network", "model with fields"])
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
@pytest.mark.sampled(3)
def test_train_saves_a_run_that_evaluates_and_resumes(name, algorithm, cli):
    from goal_env.agents import load_run, resume

    words = "train", algorithm, saved(name, "one.json"), "--steps", 2000, "--out", "run"
    trained = cli.json(*words, *["--plot", "run.png"] * (algorithm == "dqn"))
    run = load_run("run")
    assert run.scenario == PROBLEMS[name] and Path("run.png").exists() == (algorithm == "dqn")
    assert cli.json("evaluate", "run")["cost"] == approx(trained["cost"])
    assert resume(run, steps=200).num_timesteps > run.model.num_timesteps
