"""The script that made this folder and release-2.json, with release 2 (commit bf50e69) installed.

What it made is never to be rewritten, so it writes only to a new folder:

    python tests/data/release-2/make.py FOLDER

expected.json has what each sample did before it was stored, and surface.json the public surface.
The benchmark folders are whole but for their pictures, which every run of the command draws again.
"""

import functools
import itertools
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import fingerprints
import samples
import surface
from pinned_problems import LINKS, NETWORKS, PROBLEMS
from pins import as_json

import goal_env
from goal_env import agents


def written(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def files():
    for suffix in ("toml", "json"):
        goal_env.save_scenario(LINKS["parts"], f"parts.{suffix}")
        goal_env.save_network(NETWORKS["unlike budget"], f"network.{suffix}")
        yield f"parts.{suffix}", samples.problem_record(LINKS["parts"])
        yield f"network.{suffix}", samples.problem_record(NETWORKS["unlike budget"])
    goal_env.save_scenario(LINKS["penalty table"], "penalty-table.toml")
    yield "penalty-table.toml", samples.problem_record(LINKS["penalty table"])


def specs():
    settings = {
        "scalar": {"multiplier": 1.5, "queue_limit": 30, "max_episode_steps": 25},
        "training": {"for_training": True},
        "vector": {"copies": 3, "max_episode_steps": 13},
        "vector-training": {"copies": 3, "for_training": True, "max_episode_steps": 13},
    }
    for name, problem in (("link", LINKS["parts"]), ("network", NETWORKS["unlike budget"])):
        for kind, arguments in settings.items():
            env = fingerprints.make(problem, **arguments)
            yield (
                written(f"specs/{name}-{kind}.json", env.spec.to_json()),
                fingerprints.episodes(env),
            )


def things_to_pickle(name):
    """Each is pickled as it is yielded, so the problem is stored both before and after its use."""
    problem = PROBLEMS[name].replace(budget=PROBLEMS[name].budget)  # a copy with nothing cached
    yield "problem", problem
    yield "solution", (best := goal_env.solve(problem))
    if name in NETWORKS:
        yield "used-solution", best  # its policy is an agent, and taking its record made it act
    if name in LINKS:
        yield "report", goal_env.evaluate(fingerprints.random_table(problem), problem)
    else:
        yield "relaxation", goal_env.relax(problem)
    if name == "plain":
        yield "frontier", goal_env.frontier(problem)
        yield "mixture", fingerprints.mixture(problem)
    if name == "unlike budget":
        yield "report", goal_env.evaluate(goal_env.baselines.MaxAge(problem), problem)
    for agent_name, make in fingerprints.agents_for(problem).items():
        if name not in ("uncontended", "wide") or agent_name == "OnChange":
            agent = make(problem)
            if (name, agent_name) != ("parts", "QLearning"):  # too large to store twice
                yield agent_name, agent  # taking its record then makes it act, and scores it
            agent.reset(seed=6)
            fingerprints.acting(agent, problem, 23, observation="features")
            yield f"used-{agent_name}", agent  # in mid-run, with its memory and its queue
    yield "used-problem", problem


def pickles():
    for name in ("plain", "parts", "wide", "like", "unlike budget", "uncontended"):
        for kind, thing in things_to_pickle(name):
            file = written(f"pickles/{name.replace(' ', '-')}/{kind}.pkl", pickle.dumps(thing, 4))
            yield file, samples.object_record(thing, PROBLEMS[name])


def lively_seed(train, problem):
    """Find a seed whose model both sends and stays silent, so that its actions can show a fault."""
    for seed in range(50):
        actions = samples.model_record(train(seed=seed), problem)["actions"]
        if 0.15 < actions.count("0") / len(actions) < 0.85:
            return seed
    raise RuntimeError(f"every model on {problem} nearly always acts alike")


def runs():
    for name, algorithm in itertools.product(("parts", "wide", "unlike budget"), ("ppo", "dqn")):
        problem, folder = PROBLEMS[name], f"runs/{name.replace(' ', '-')}/{algorithm}"
        train = functools.partial(agents.train, algorithm, problem, steps=800, net_arch=(6, 6))
        curve = agents.GapCallback(problem, every=400) if name == "parts" else None
        model = train(seed=lively_seed(train, problem), callback=curve)
        agents.save_run(model, folder, curve.history if curve else ())
        record = samples.model_record(model, problem)
        yield folder, record | samples.run_record(agents.load_run(folder))


def benchmarks():
    for folder, words in samples.BENCHMARKS.items():
        program = [sys.executable, "-m", "goal_env", "benchmark", *words.split(), "--workers", "1"]
        rows = subprocess.check_output([*program, "--out", folder, "--json"])
        for file in [*Path(folder).glob("*.png"), *Path(folder).glob(".lock")]:
            file.unlink()
        yield folder, {"rows": json.loads(rows)}


if __name__ == "__main__":
    (home := Path(sys.argv[1]) / "release-2").mkdir(parents=True)
    os.chdir(home)
    written(
        "expected.json", as_json(dict([*files(), *specs(), *pickles(), *runs(), *benchmarks()]))
    )
    written("surface.json", as_json(surface.surface(Path("runs/parts/ppo"))))
    written(
        "../release-2.json", as_json({name: case() for name, case in fingerprints.CASES.items()})
    )
