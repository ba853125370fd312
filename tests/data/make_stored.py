"""The script that made release-4/ and stored.json, with release 4 (commit 260bf19) installed.

    python tests/data/make_stored.py

What it made is never to be rewritten, so it refuses to run where release-4/ exists.
"""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

DATA = Path(__file__).resolve().parent
sys.path.insert(0, str(DATA.parent / "support"))

import gymnasium
import numpy as np
import stored

import goal_env
from goal_env import Model, Network, Scenario, agents, baselines


class Sensor(NamedTuple):
    age: int
    good: int


def slot(state, send):
    age = 1 if send and state.good else min(state.age + 1, 6)
    stays = (0.61, 0.73)[state.good]
    for good, p in (state.good, stays), (1 - state.good, 1 - stays):
        yield p, Sensor(age, good), age**1.1, send


def two_budgets(state, action):
    for p, after, cost, _ in slot(state, action == 2):
        yield p, after, cost - 0.37 * (action == 1), {"radio": action == 2, "energy": action}


def noisy(state, send):
    for good, p in (state.good, 0.83), (1 - state.good, 0.17):
        for reading, q in (good, 0.79), (1 - good, 0.21):
            yield p * q, Sensor(reading, good), 3.1 * (send != state.good), send


PAIR = Scenario([[0.87, 0.13], [0.29, 0.71]], [[0.2, 4.3], [9.1, 0]], 0.63, 0.25, labels=["a", "b"])
SENSOR = Model(slot, [Sensor(1, 0)], ["wait", "send"], 0.25)
PROBLEMS = {
    "pair": PAIR,
    "wide": Scenario(
        0.6 * np.eye(17) + 0.27 * np.roll(np.eye(17), 1, 1) + 0.13 * np.roll(np.eye(17), -1, 1),
        (np.arange(289).reshape(17, 17) ** 2 % 37 / 7 + 1) * (1 - np.eye(17)),
    ),
    "sensor": SENSOR,
    "budgets": Model(
        two_budgets,
        [Sensor(1, 0)],
        3,
        {"radio": 0.25, "energy": 0.75},
        allowed=lambda state, action: action < 2 or state.age > 1,
    ),
    "hidden": Model(slot, [Sensor(1, 0)], 2, 0.25, hidden=["good"]),
    "noisy": Model(noisy, [Sensor(0, 0)], 2, 0.25, hidden=["good"]),
    "joint": Network([PAIR], [3]),
    "mixed": Network([PAIR, SENSOR], [1, 2], budget=0.41371),
    "uncontended": Network([PAIR, SENSOR], channels=2, budget=0.5),
}
_LINK = "ValueIteration DriftPlusPenalty LookaheadDPP RandomSampling"
_NETWORK = "LPIndex Whittle Myopic RoundRobin RandomScheduling"
AGENTS = {
    "pair": f"{_LINK} OnMismatch OnChange Periodic",
    "sensor": _LINK,
    "budgets": "DriftPlusPenalty LookaheadDPP RandomSampling",
    "hidden": "BeliefPolicy RandomSampling",
    "joint": f"{_NETWORK} MaxAge",
    "mixed": _NETWORK,
}
LEARNERS = {
    "pair": "q-learning model-based mine:rule mine:stock",
    "wide": "ppo dqn",
    "sensor": "ppo q-learning model-based",
    "budgets": "ppo dqn q-learning model-based",
    "hidden": "dqn",
    "joint": "ppo model-based",
    "mixed": "dqn model-based",
}
MINE = """import gymnasium


def rule(scenario, steps):
    env = gymnasium.make("RemoteActuation-v0", scenario=scenario, observation="one_hot", queue_limit=8)
    policy = lambda seen: (seen[..., 0] != seen[..., 2]) & (seen[..., 4] < scenario.budget)
    policy.observation_space = env.observation_space
    return policy


def stock(scenario, steps):
    from stable_baselines3 import PPO

    env = gymnasium.make("RemoteActuation-v0", scenario=scenario, observation="one_hot", queue_limit=8)
    arguments = {"n_steps": 64, "learning_rate": 0.01, "policy_kwargs": {"net_arch": [4]}}
    return PPO("MlpPolicy", env, seed=0, **arguments).learn(steps)
"""


def command(*words):
    subprocess.run(
        [sys.executable, "-m", "goal_env", *words], check=True, stdout=subprocess.DEVNULL
    )


def make(problem, **arguments):
    kind = type(problem).__name__
    name = f"RemoteActuation{kind.removeprefix('Scenario')}-v0"
    made = gymnasium.make_vec if "num_envs" in arguments else gymnasium.make
    return made(name, **{kind.lower(): problem}, **arguments)


def observations(problem):
    found = {}
    for name in "dict", "features":
        env, found[name] = make(problem, observation=name, for_training=name != "dict"), []
        env.action_space.seed(0)
        for step in range(24):
            is_start = step % (24 if name == "dict" else 3) == 0
            seen = env.reset(seed=step)[0] if is_start else env.step(env.action_space.sample())[0]
            found[name].append(seen if name == "dict" else seen.astype(float).round(4))
    return stored.plain(found)


def things_to_pickle(name, problem):
    yield "problem", problem
    if name == "wide":
        return
    if name != "noisy":
        yield "solution", (best := goal_env.solve(problem))
        yield "report", goal_env.evaluate(best.policy, problem)
    if name in ("pair", "sensor", "hidden"):
        yield "frontier", goal_env.frontier(problem)
    if name in ("mixed", "noisy"):
        yield "relaxation", goal_env.relax(problem)
    made = {kind: getattr(baselines, kind)(problem) for kind in AGENTS.get(name, "").split()}
    if name == "sensor":
        made["Threshold"] = baselines.Threshold(problem, "age")
    if name == "hidden":
        made["TablePolicy"] = baselines.TablePolicy(problem, best.to_frame())
    for kind, agent in made.items():
        agent.reset(seed=6)
        stored.actions(agent, observations(problem)["dict"][:7])
        yield kind, agent  # It is in mid-run, with its memory and its queue.


def store_release_4():
    Path("mine.py").write_text(MINE)
    for name, problem in PROBLEMS.items():
        file = f"{name}.npz" if isinstance(problem, Model) else f"{name}.toml"
        getattr(goal_env, f"save_{type(problem).__name__.lower()}")(problem, file)
        (folder := Path("pickles", name)).mkdir(parents=True)
        for kind, thing in things_to_pickle(name, problem):
            (folder / f"{kind}.pkl").write_bytes(pickle.dumps(thing))
        for learner in LEARNERS.get(name, "").split():
            run = f"runs/{name}/{learner.replace(':', '-')}"
            if learner not in ("ppo", "dqn"):
                command("train", learner, file, "--steps", "1000", "--out", run)
                continue
            for seed in range(50):  # Find a model that both spends and stays idle.
                model = agents.train(learner, problem, seed=seed, steps=800, net_arch=(6, 6))
                shown = observations(problem)["features"]
                if name == "wide":
                    shown = [row[:-10] + row[-2:] for row in shown]
                if 0.15 < (taken := stored.actions(model, shown)).count("0") / len(taken) < 0.85:
                    break
            agents.save_run(model, run)
    Path("specs").mkdir()
    for name in "pair", "budgets", "hidden", "mixed":
        for kind, how in ("scalar", {"queue_limit": 30}), ("vector", {"num_envs": 3}):
            Path(f"specs/{name}-{kind}.json").write_text(make(PROBLEMS[name], **how).spec.to_json())
    for name in "pair.toml", "sensor.npz", "budgets.npz", "hidden.npz":
        command("solve", name, "--policy", f"policies/{Path(name).stem}.csv")
    words = "pair.toml budgets.npz hidden.npz mixed.toml --agents random model-based --steps 500"
    command("benchmark", *words.split(), "--out", "benchmark")
    failing = {"half": lambda problem, seed: np.eye(2) / (1 - seed), "random": "random"}
    goal_env.benchmark("pair.toml", failing, seeds=2, out="failed")
    for file in [*Path().rglob("*.png"), *Path().rglob(".lock")]:
        file.unlink()


def records():
    """Yield the record of all that any release has stored here, and the observations used."""
    seen = {}

    def shown(problem, key):
        return seen.setdefault(key, None) or seen.update({key: observations(problem)}) or seen[key]

    for file in sorted(Path().glob("release-*/pickles/*/*.pkl")):
        if not file.stem.endswith("env"):
            problem = pickle.loads(file.with_name("problem.pkl").read_bytes())
            thing, key = pickle.loads(file.read_bytes()), str(file.parent)
            yield str(file), stored.record_of(thing, problem, shown(problem, key))
    for file in sorted(Path().rglob("run.json")):
        run, key = agents.load_run(file.parent), str(file.parent)
        own = shown(run.scenario, key)
        if run.algorithm.startswith("mine"):
            yield key, {"score": stored.exact_score(run.model, run.scenario)}
        else:
            yield key, stored.run_record(run, own)
        del own["dict" if run.algorithm in ("ppo", "dqn") else "features"]
    for file in sorted(Path().glob("release-*/specs/*")):
        yield str(file), stored.spec_record(file.read_text())
    for file in sorted(Path().glob("release-4/policies/*")):
        [problem] = Path("release-4").glob(f"{file.stem}.*")
        yield str(file), {"score": stored.exact_score(file, problem)}
    for pattern in "release-*/*.*", "format-1/*.*", "*-files/*":
        for file in sorted(Path().glob(pattern)):
            if file.suffix != ".py" and file.stem not in ("expected", "surface"):
                yield str(file), {"cost": stored.optimum(file)}
    for key, own in seen.items():
        if "pickles" in key:
            del own["features"]
        yield f"observations: {key}", own


if __name__ == "__main__":
    (home := DATA / "release-4").mkdir()
    os.chdir(home)
    store_release_4()
    os.chdir(DATA)
    lines = (f"{json.dumps(name)}: {json.dumps(x, separators=(',', ':'))}" for name, x in records())
    Path("stored.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
