"""The script that made this folder and release-3.json, with release 3 (commit b8a6fdc) installed.

What it made is never to be rewritten, so it writes only to a new folder:

    python tests/data/release-3/make.py FOLDER

expected.json has what each sample did before it was stored, and surface.json the public surface.
"""

import itertools
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import fingerprints
import pinned_problems
import release_3
import samples
import surface
from pins import as_json
from release_3 import LINKS, MODELS, NETWORKS, PROBLEMS

import goal_env
from goal_env import agents

PROBLEMS = PROBLEMS | {name: pinned_problems.PROBLEMS[name] for name in ("parts", "unlike budget")}


def written(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def slug(name):
    return name.replace(" ", "-")


def files():
    for problems, save, suffixes in (
        (MODELS, goal_env.save_model, ("npz", "json")),
        (LINKS, goal_env.save_scenario, ("toml", "json")),
        (NETWORKS, goal_env.save_network, ("toml", "json")),
    ):
        for name, suffix in itertools.product(problems, suffixes):
            if (name, suffix) != ("many fields", "json"):
                save(problems[name], file := f"{slug(name)}.{suffix}")
                yield file, release_3.problem_record(problems[name])


def specs():
    settings = {"scalar": {"queue_limit": 30}, "vector": {"copies": 3, "for_training": True}}
    for name, kind in itertools.product(("fields", "text", "pull", "pulled network"), settings):
        env = fingerprints.make(PROBLEMS[name], max_episode_steps=13, **settings[kind])
        file = written(f"specs/{slug(name)}-{kind}.json", env.spec.to_json())
        yield file, fingerprints.episodes(env)


def things_to_pickle(name):
    problem = PROBLEMS[name]
    yield "problem", problem
    if name in ("enum", "tuples"):
        return
    yield "solution", (best := goal_env.solve(problem))
    yield "report", goal_env.evaluate(best.policy, problem)
    if isinstance(problem, goal_env.Network):
        yield "relaxation", goal_env.relax(problem)
    elif name in ("fields", "text"):
        yield "frontier", goal_env.frontier(problem)
    if name == "parts":
        yield from ((part, getattr(problem, part)) for part in ("age", "battery", "channel"))
    for kind, arguments in (("env", {}), ("vector-env", {"copies": 2, "for_training": True})):
        (env := fingerprints.make(problem, **arguments)).reset(seed=8)
        yield kind, env
    for agent_name, make in release_3.agents_for(problem).items():
        if agent_name != "QLearning" or name in MODELS:  # A link's table is too large to store.
            (agent := make(problem)).reset(seed=6)
            fingerprints.acting(agent, problem, 23, observation="features")
            yield agent_name, agent  # It is in mid-run, with its memory and its queue.


def pickles():
    names = "fields,text,tuples,enum,arrays,pull,guess,parts,pulled network,unlike budget"
    for name in names.split(","):
        for kind, thing in things_to_pickle(name):
            file = written(f"pickles/{slug(name)}/{kind}.pkl", pickle.dumps(thing, 4))
            yield file, release_3.object_record(thing, PROBLEMS[name])


def lively_model(algorithm, problem):
    """Find a model that both spends and stays idle, so that its actions can show a fault."""
    for seed in range(50):
        model = agents.train(algorithm, problem, seed=seed, steps=800, net_arch=(6, 6))
        actions = samples.model_record(model, problem)["actions"]
        if 0.15 < actions.count("0") / len(actions) < 0.85:
            return model
    raise RuntimeError(f"every model on {problem} nearly always acts alike")


def runs():
    for name, file in (("fields", "fields.npz"), ("text", "text.json"), ("pull", "pull.toml")):
        for algorithm in ("ppo", "dqn", "q-learning", "model-based"):
            folder = f"runs/{name}/{algorithm}"
            if algorithm in ("ppo", "dqn"):
                agents.save_run(lively_model(algorithm, PROBLEMS[name]), folder)
            else:
                samples.command("train", algorithm, file, "--steps", "1000", "--out", folder)
            yield folder, release_3.run_record(agents.load_run(folder))


def benchmark():
    program = [sys.executable, "-m", "goal_env", "benchmark", *release_3.BENCHMARK.split()]
    rows = subprocess.check_output([*program, "--workers", "1", "--out", "benchmark", "--json"])
    yield "benchmark", {"rows": json.loads(rows)}


if __name__ == "__main__":
    (home := Path(sys.argv[1]) / "release-3").mkdir(parents=True)
    os.chdir(home)
    records = dict([*files(), *specs(), *pickles(), *runs(), *benchmark()])
    written("expected.json", as_json(records))
    written("surface.json", as_json(surface.surface(Path("runs/pull/ppo"))))
    written("../release-3.json", as_json({name: case() for name, case in release_3.CASES.items()}))
    for file in [*Path().rglob("*.png"), *Path().rglob(".lock")]:
        file.unlink()
