import copy
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pytest import approx

import goal_env
from goal_env import InputError

ID = "RemoteActuation-v0"
SLOW = goal_env.load_scenario("slow")
each_encoding = pytest.mark.parametrize("observation", ["dict", "one_hot", "triple"])


def rollout(env, actions):
    return [env.step(action) for action in actions]


def started(seed=0, **arguments):
    env = gymnasium.make(ID, **arguments)
    env.reset(seed=seed)
    return env


@each_encoding
def test_the_libraries_checks(observation):
    from stable_baselines3.common.env_checker import check_env as check_for_training

    env = gymnasium.make(ID, observation=observation)
    check_env(env.unwrapped)
    check_for_training(env)
    assert env.reset()[0] in env.observation_space


@pytest.mark.slow
def test_made_without_an_import_and_without_heavy_libraries():
    program = (
        "import gymnasium, sys; gymnasium.make('goal_env:RemoteActuation-v0').reset();"
        "import goal_env.baselines; print({'torch', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("multiplier", ["queue", "optimal", 3.0])
def test_each_step_follows_the_model(delay, multiplier):
    s = SLOW.replace(delay=delay, sample_cost=2.0, budget=0.25)
    env = gymnasium.make(ID, scenario=s, multiplier=multiplier, queue_limit=40)
    fixed = goal_env.solve(s).multiplier if multiplier == "optimal" else multiplier
    before, _ = env.reset(seed=1)
    assert before["source"] == before["estimate"] and before["queue"] == 0
    for t, action in enumerate(np.random.default_rng(0).random(1000) < 0.2):
        after, reward, terminated, truncated, info = env.step(action)
        queue, charged = float(before["queue"][0]), (after if delay else before)["source"]
        price = 25 / 3 / 0.25 * queue / 40 if multiplier == "queue" else fixed
        assert after["estimate"] == before["source" if info["delivered"] else "estimate"]
        assert after["queue"][0] == min(max(queue - 0.25, 0) + 2 * action, 40)
        assert info == {
            "actuation_cost": s.cost[charged, after["estimate"]],
            "cost": 2 * action,
            "multiplier": approx(price),
            "reconstruction_error": charged != after["estimate"],
            "delivered": info["delivered"] * action,
        }
        assert {type(value) for value in (reward, *info.values())} == {float}
        assert reward == approx(-info["actuation_cost"] - price * (2 * action - 0.25))
        assert (terminated, truncated) == (False, t == 999)
        before = after


@pytest.mark.slow
def test_the_source_the_channel_and_the_start_have_their_laws():
    s, copies = goal_env.load_scenario("weather"), 5000
    env = gymnasium.make_vec(ID, copies, scenario=s)
    before, counts = env.reset(seed=0)[0]["source"], np.zeros((2, 5, 5))
    assert np.bincount(before) / copies == approx(s.stationary, abs=0.025)
    for _ in range(400):
        after, _, _, _, info = env.step(np.ones(copies, int))
        np.add.at(counts, (info["delivered"].astype(int), before, after["source"]), 1)
        before = after["source"]
    mean = np.multiply.outer([0.2, 0.8], counts.sum(axis=(0, 2))[:, None] * s.transition)
    assert (np.abs(counts - mean) <= 4 * np.sqrt(mean)).all()


def test_reset_options():
    env = gymnasium.make(ID, scenario="weather", observation="triple")
    seen, _ = env.reset(options={"source": "rain", "estimate": 1, "queue": 2.5})
    assert seen.tolist() == [3, 1, 2.5]
    for options in ({"source": 5}, {"queue": -1}, {"sorce": 0}, {"estimate": "hail"}):
        with pytest.raises(InputError):
            env.reset(options=options)


@pytest.mark.parametrize(
    "action", [1, True, np.True_, np.int8(1), np.uint64(1), np.array(1), np.array([1])]
)
def test_actions_that_are_taken(action):
    assert started().step(action)[4]["cost"] == 1


@pytest.mark.parametrize("action", [2, -1, 0.5, np.nan, "1", None, [0, 1]])
def test_actions_that_are_refused(action):
    env = started(disable_env_checker=True)
    with pytest.raises(InputError, match="action"):
        env.step(action)
    assert data_equivalence(rollout(env, [1] * 20), rollout(started(), [1] * 20))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"observation": "onehot"}, "did you mean 'one_hot'"),
        ({"multiplier": "best"}, "multiplier"),
        ({"multiplier": -1}, "multiplier"),
        ({"budget": 0}, "fixed multiplier"),
        ({"budgte": 1}, "did you mean 'budget'"),
        ({"queue_limit": 0}, "queue_limit"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(ID, **arguments)


@each_encoding
def test_observations_are_fresh_and_stay_in_their_space(observation):
    env = started(observation=observation, sample_cost=0.7, max_episode_steps=-1)
    first, *_, previous, last = rollout(env, [1] * 10_000)
    a, b = (step[0]["queue"] if observation == "dict" else step[0] for step in (previous, last))
    assert not np.shares_memory(a, b) and previous[4] is not last[4]
    assert first[0] in env.observation_space and last[0] in env.observation_space


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(clone):
    env = started()
    rollout(env, [1, 0] * 50)
    twin = clone(env)
    runs = [[rollout(e, [0, 1] * 300), e.reset(), rollout(e, [1] * 9)] for e in (env, twin)]
    assert data_equivalence(*runs, exact=True)


def test_policies_meet_the_same_source_and_channel():
    always, half = (rollout(started(5), actions) for actions in ([1] * 600, [0, 1] * 300))
    assert [step[0]["source"] for step in always] == [step[0]["source"] for step in half]
    assert [s[4]["delivered"] for s in always[1::2]] == [s[4]["delivered"] for s in half[1::2]]


@pytest.mark.slow
def test_spawned_workers_make_it():
    arguments = {"vectorization_mode": "async", "vector_kwargs": {"context": "spawn"}}
    env = gymnasium.make_vec(ID, 2, **arguments)
    try:
        assert data_equivalence(env.reset(seed=4)[0], gymnasium.make_vec(ID, 2).reset(seed=4)[0])
    finally:
        env.close()


def test_text_rendering():
    env = started(scenario="weather", render_mode="ansi")
    rollout(env, [1] * 12)
    assert all(word in env.render() for word in ("queue", "cost", "rain", "delivered", "lost"))


@pytest.mark.slow
def test_record_video(tmp_path):
    env = gymnasium.wrappers.RecordVideo(started(render_mode="rgb_array"), str(tmp_path))
    env.reset(seed=0)
    first = env.render()
    rollout(env, [1] * 4)
    assert first.shape == (400, 640, 3) and (first != env.render()).any()
    env.close()
    assert next(tmp_path.glob("*.mp4")).stat().st_size > 1000


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_an_unknown_keyword_is_pythons_own_error_and_ours(make):
    """TorchRL probes for `frameskip`, and looks for these words."""
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(ID, frameskip=1)
    assert isinstance(caught.value, InputError)


@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": goal_env.load_scenario("weather", budget=0.1)},
        {"scenario": SLOW.replace(battery=goal_env.Battery(2, 0.1))},
        {"cost": SLOW.cost * 2, "age": goal_env.Age("incorrect", 2, [0, 1, 5])},
    ],
)
def test_a_spec_goes_to_json_and_back(arguments):
    env = gymnasium.make(ID, **arguments)
    spec = gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json())
    twin = gymnasium.make(spec)
    assert twin.unwrapped.scenario == env.unwrapped.scenario and twin.spec == env.spec == spec
    vector = gymnasium.make_vec(ID, 2, **arguments)
    again = gymnasium.make_vec(type(spec).from_json(vector.spec.to_json()))
    assert (again.num_envs, again.scenario) == (2, vector.scenario)


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize(("limit", "ends"), [(-1, []), (700, [700]), (None, [1000])])
def test_make_vec_keeps_a_specs_limit(make, limit, ends):
    env = gymnasium.make_vec(make(ID, max_episode_steps=limit).spec)
    env.reset(seed=0)
    assert [t for t in range(1, 1200) if env.step([0])[3].any()] == ends


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_planners_copies_have_futures_of_their_own(make):
    env = make(ID, scenario="fast", observation="triple")
    env.reset(seed=0)
    env.step(np.array([0]))

    def future(seed):
        twin = copy.deepcopy(env)
        if seed is not None:
            twin.unwrapped.np_random = np.random.default_rng(seed)
        return str([twin.step(np.array([0]))[0] for _ in range(40)])

    assert len({future(seed) for seed in (None, None, 1, 1, 2, 3)}) == 4


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize(("name", "value"), [("scenario", "fast"), ("queue_limit", 5)])
def test_what_the_spaces_are_built_from_cannot_be_set(make, name, value):
    env = make(ID).unwrapped
    with pytest.raises(InputError, match=f"{name} cannot be changed"):
        setattr(env, name, value)
    assert (env.scenario, env.queue_limit) == (SLOW, 100)
