"""Records of what the things that users store can do, by the public interface alone.

data/release-2/make.py took each from the live object as release 2 stored it. The tests take it
again from what today's code opens.
"""

import contextlib
import dataclasses
import io
import json
import runpy
import sys
from unittest import mock

import gymnasium
import numpy as np
from fingerprints import (
    acting,
    agent_record,
    episodes,
    frontier_record,
    make,
    relaxation_record,
    score,
    solution_record,
)
from gymnasium.envs.registration import EnvSpec
from pins import weighted_sum, within

import goal_env

#: The arguments of `goal-env benchmark` that made each folder, run beside the scenario files.
BENCHMARKS = {
    "benchmark": "parts.toml network.toml --agents random dpp lp-index model-based ppo --steps 200",
    "suite": "--suite slow-v0 small-network-v0 --agents random model-based --steps 500",
}


def command(*words):
    """Run `python -m goal_env` in this process, and return its output and its messages."""
    with (
        mock.patch.object(sys, "argv", ["goal-env", *words]),
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.redirect_stderr(io.StringIO()) as messages,
    ):
        try:
            runpy.run_module("goal_env", run_name="__main__")
        except SystemExit as end:
            assert not end.code, messages.getvalue()
    return output.getvalue(), messages.getvalue()


def plain(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def link_record(link):
    names = "success_prob", "budget", "sample_cost", "delay", "labels"
    record = {name: getattr(link, name) for name in names}
    record |= {name: weighted_sum(getattr(link, name)) for name in ("transition", "cost")}
    for name in ("age", "channel", "battery"):
        record[name] = (part := getattr(link, name)) and part.as_dict()
    return record


def problem_record(problem):
    record = within("episodes", episodes(make(problem), steps=20))
    if isinstance(problem, goal_env.Scenario):
        return record | link_record(problem)
    for place, link in enumerate(problem.sources):
        record |= within(f"source {place}", link_record(link))
    return record | {name: getattr(problem, name) for name in ("counts", "channels", "budget")}


def object_record(thing, problem):
    """Record anything that is pickled. `problem` is the link or network that it was made for."""
    match thing:
        case goal_env.Scenario() | goal_env.Network():
            equal = thing == problem and hash(thing) == hash(problem)
            record = problem_record(thing) | {"equal": equal}
        case goal_env.Solution():
            record = solution_record(thing, problem)
            if isinstance(thing.policy, np.ndarray):
                record["table"] = weighted_sum(thing.policy)
            if isinstance(problem, goal_env.Network):
                record |= within("batch", acting(thing.policy, problem, copies=3))
        case goal_env.Frontier():
            record = frontier_record(thing)
        case goal_env.Relaxation():
            record = relaxation_record(thing)
        case goal_env.Mixture():
            record = score(thing, problem)
        case goal_env.Report():
            record = plain(dataclasses.asdict(thing))
        case _:
            record = agent_record(thing, problem)
    return record | {"class": type(thing).__name__}


def spec_record(text):
    """Record the environment that Gymnasium makes from the JSON of a spec."""
    spec = EnvSpec.from_json(text)
    vector = "vectorization_mode" in spec.kwargs
    return episodes(gymnasium.make_vec(spec) if vector else gymnasium.make(spec))


def model_record(model, problem):
    """Record a trained model's greedy actions along a run, and on a link its values."""
    import torch

    from goal_env.agents import make_training_env

    env = make_training_env(problem, 8, seed=3, max_episode_steps=5)
    observations, actions = [env.reset()], []
    for _ in range(15):
        actions.append(model.predict(observations[-1], deterministic=True)[0])
        observations.append(env.step(actions[-1])[0])
    record = {"actions": "".join(str(int(max(action, 0))) for action in np.ravel(actions))}
    record |= within("for training", acting(model, problem, for_training=True))
    if isinstance(problem, goal_env.Network):
        larger = acting(model, problem.scaled(2), 20, for_training=True)
        return record | within("scaled", larger)
    values_of = model.q_net if hasattr(model, "q_net") else model.policy.predict_values
    with torch.no_grad():
        values = values_of(torch.as_tensor(np.concatenate(observations))).numpy()
    return record | {"values": weighted_sum(values, 1e-4)}


def run_record(run):
    names = "algorithm seed steps multiplier hyperparameters normalisation history resumed_at"
    return {name: plain(getattr(run, name)) for name in [*names.split(), "versions"]}
