"""What a stored thing is worth, by the public interface alone.

data/make_stored.py took these records with release 4. The tests take them again from what today's
code opens. None depends on an environment's random draws: agents are shown stored observations.
"""

import dataclasses
import json
import warnings

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

import goal_env


def plain(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def exact_score(policy, problem):
    with warnings.catch_warnings(action="ignore"):
        report = goal_env.evaluate(policy, problem, steps=3)
    return [report.cost, report.resource] if report.exact else None


def actions(agent, observations):
    """Its action after each observation in turn, from whatever memory it was stored with."""
    chosen = []
    for seen in observations:
        if isinstance(seen, dict):
            seen = {key: np.asarray(value) for key, value in seen.items()}
        else:
            seen = np.asarray(seen, np.float32)
        chosen.append(agent.predict(seen, deterministic=True)[0])
    return "".join(str(int(max(action, 0))) for action in np.ravel(chosen))


def agent_record(agent, problem, observations):
    record = {"score": exact_score(agent, problem)}
    for name in "eta", "queue_bound", "threshold", "period", "weight", "indexable":
        if hasattr(agent, name):
            record[name] = getattr(agent, name)
    if hasattr(agent, "estimate"):
        record["estimate"] = repr(agent.estimate)
    if hasattr(agent, "predict"):
        shown = observations["features" if hasattr(agent, "goal_env_recipe") else "dict"]
        record["actions"] = actions(agent, shown)
    return record


def record_of(thing, problem, observations):
    """`problem` is what the thing was made for."""
    record = {"class": type(thing).__name__}
    match thing:
        case goal_env.Scenario() | goal_env.Network() | goal_env.Model():
            record |= {"text": repr(thing), "cost": optimum(thing)}
        case goal_env.Age() | goal_env.Battery() | goal_env.Channel():
            record |= thing.as_dict()
        case goal_env.Solution():
            record |= {
                k: getattr(thing, k) for k in ("cost", "resource", "multiplier", "resources")
            }
            record |= agent_record(thing.policy, problem, observations)
            if hasattr(thing, "_listed"):
                record["frame"] = thing.to_frame().select_dtypes("number").sum().tolist()
        case goal_env.Frontier():
            record["corners"] = [[corner.resource, corner.cost] for corner in thing.corners]
            record["score"] = exact_score(thing.corners[-1].policy, problem)
        case goal_env.Relaxation():
            record |= {k: getattr(thing, k) for k in ("cost", "channel_price", "multiplier")}
        case goal_env.Report():
            record |= dataclasses.asdict(thing)
        case _:
            record |= agent_record(thing, problem, observations)
    return plain(record)


def optimum(problem):
    try:
        return goal_env.solve(problem).cost
    except goal_env.InputError:
        return goal_env.relax(problem).cost


def run_record(run, observations):
    names = "algorithm seed steps multiplier hyperparameters normalisation history resumed_at"
    record = {name: getattr(run, name) for name in [*names.split(), "versions"]}
    return plain(record | agent_record(run.model, run.scenario, observations))


def spec_record(text):
    spec = EnvSpec.from_json(text)
    env = (gymnasium.make_vec if "vectorization_mode" in spec.kwargs else gymnasium.make)(spec)
    [problem] = (
        getattr(env.unwrapped, k)
        for k in ("scenario", "network", "model")
        if hasattr(env.unwrapped, k)
    )
    return plain(
        {
            "spaces": [str(env.action_space), gymnasium.spaces.flatdim(env.observation_space)],
            "queue_limit": env.unwrapped.queue_limit,
            "cost": optimum(problem),
        }
    )
