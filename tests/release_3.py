"""The models, and the links that pull or guess, on which release 3 was recorded, and its cases.

They are never to be changed. All is by the public interface, and the figures are irregular, so that
no choice of an agent is a tie for rounding to decide. data/release-3/make.py made the records.
"""

import enum
import itertools
import json
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import fingerprints
import numpy as np
import samples
from fingerprints import acting, episodes, frontier_record, make, relaxation_record, score
from gymnasium.vector import AutoresetMode
from pinned_problems import PAIR, PLAIN
from pins import condensed, figure, figures, hashed, weighted_sum, within

import goal_env
from goal_env import Battery, Channel, Model, Network, baselines


class Sensor(NamedTuple):
    age: int
    awake: int


class Light(enum.Enum):
    RED, AMBER, GREEN = "red", "amber", "green"


def sensor(cap):
    def slot(state, action):
        success = (0, 0, 0.71)[action] * state.awake
        for age, chance in (1, success), (min(state.age + 1, cap), 1 - success):
            cost = age**1.1 + 0.013 * action
            yield chance, Sensor(age, int(action > 0)), cost, (0, 0.25, 1)[action]

    return Model(slot, [Sensor(1, 0)], 3, 0.25)


def drawn(states, actions, budget):
    """A model in which all is random, and what an action spends depends on its outcome."""
    size, random = len(states), np.random.default_rng(len(states))
    chances = random.dirichlet(np.ones(size), (size, actions))
    costs, spent = 9 * random.random(chances.shape), random.integers(1, 4, chances.shape) / 2

    def slot(state, action):
        here = states.index(state), action
        for there, after in enumerate(states):
            cost = costs[here][there] + 2 * (action == 0)
            yield chances[here][there], after, cost, spent[here][there] * (action > 0)

    return Model(slot, {states[-1]: 0.75, states[1]: 0.25}, actions, budget)


def from_arrays(dtype, budget):
    random = np.random.default_rng(1)
    transition = random.dirichlet(np.full(5, 0.7), (3, 5)).astype(dtype)
    resource = np.outer(np.ones(5), [0, 1, 0.5])
    return Model.from_arrays(transition, 7 * random.random((5, 3)) - 2 * resource, resource, budget)


MODELS = {
    "fields": sensor(9),
    "many fields": sensor(140),  # Past 256 states, the features have another layout.
    "text": drawn(["low", "middle", "high", None], 2, 0.375),
    "tuples": drawn([(0, "a"), (0, "b"), (1.5, "a")], 3, 0.25),
    "enum": drawn(list(Light), 2, 0.25),
    "arrays": from_arrays(float, None),
    "single precision": from_arrays(np.float32, 0.125),
}
_BURSTS = Channel([[0.91, 0.09], [0.23, 0.77]], [0.93, 0.17])
LINKS = {
    "pull": PLAIN.replace(mode="pull"),
    "guess": PLAIN.replace(receiver="guess"),
    "pull and guess": PAIR.replace(mode="pull", receiver="guess", delay=0),
    "pull with parts": PAIR.replace(mode="pull", channel=_BURSTS, battery=Battery(1, 0.43)),
}
NETWORKS = {
    "pulled network": Network([PAIR.replace(mode="pull"), PAIR.replace(sample_cost=1.5)]),
}
PROBLEMS = MODELS | LINKS | NETWORKS
_ON_MODELS = "DriftPlusPenalty LookaheadDPP ModelBased QLearning RandomSampling ValueIteration"


def agents_for(problem):
    if isinstance(problem, Network):
        return fingerprints.NETWORK_AGENTS
    names = _ON_MODELS.split()
    if not isinstance(problem, Model):
        names += ["AgeThreshold", "Periodic"]
    return {name: fingerprints.LINK_AGENTS[name] for name in names}


def stored_digest(problem):
    """The digest by which a sweep stores a problem, and a trained run checks it."""
    from goal_env.agents import save_run, train

    with tempfile.TemporaryDirectory() as folder:
        save_run(train("ppo", problem, steps=1, num_envs=2, net_arch=(2,)), folder)
        return json.loads(Path(folder, "run.json").read_text())["scenario_sha256"]


def problem_record(problem):
    """States are recorded by their text, which is all that a file keeps of some."""
    if not isinstance(problem, Model):
        return samples.problem_record(problem)
    arrays = {name: weighted_sum(getattr(problem, name)) for name in ("start", "cost", "resource")}
    states = [state if isinstance(state, str) else repr(state) for state in problem.states]
    return arrays | {
        "transition": weighted_sum([matrix.toarray() for matrix in problem.transition]),
        "states": hashed(states),
        "budget": problem.budget,
        **within("episodes", episodes(make(problem), steps=20)),
    }


def solution_record(best, problem):
    record = figures(best, "cost resource lower_bound")
    record["multiplier"] = figure(best.multiplier, 1e-6)
    if best.regrets is not None:
        record |= {k: weighted_sum(getattr(best, k), 1e-6) for k in ("regrets", "relative_values")}
    return record | within("score", score(best.policy, problem))


def agent_record(agent, problem):
    names = [name for name in ("eta", "queue_bound", "threshold") if hasattr(agent, name)]
    record = {name: figure(getattr(agent, name), 1e-6) for name in names} | acting(agent, problem)
    agent.reset(seed=4)
    record |= within("batch", acting(agent, problem, 40, copies=3, for_training=True))
    if isinstance(agent, baselines.ModelBased | baselines.QLearning):
        return record  # Its long queue would be simulated.
    return record | within("score", score(agent, problem))


def object_record(thing, problem):
    """Record anything that is pickled. `problem` is what it was made for."""
    match thing:
        case Model() | goal_env.Scenario() | Network():
            record = problem_record(thing) | {"equal": thing == problem}
        case goal_env.Solution():
            record = solution_record(thing, problem)
        case goal_env.Frontier() | goal_env.Relaxation() | goal_env.Report():
            return samples.object_record(thing, problem)
        case goal_env.Age() | Battery() | Channel():
            record = thing.as_dict()
        case _ if hasattr(thing, "unwrapped"):
            action = np.zeros_like(thing.action_space.sample())
            record = condensed(thing.step(action)[:2] for _ in range(20))
        case _:
            record = agent_record(thing, problem)
    return record | {"class": type(thing).__name__}


def run_record(run):
    """Record what a trained run says of itself, how its agent acts, and its score."""
    record = samples.run_record(run)
    if run.algorithm in ("ppo", "dqn"):
        record |= samples.model_record(run.model, run.scenario)
        return record | within("score", score(run.model, run.scenario))
    run.model.reset(seed=4)
    return record | acting(run.model, run.scenario)


#: The arguments of `goal-env benchmark` that made the folder, run beside the files.
BENCHMARK = "fields.npz text.json arrays.npz pull.toml --agents random dpp q-learning --steps 200"
CASES = {}


def case(function, name, *arguments, **settings):
    """Add a case for a problem, named for its function and its arguments."""
    words = [name, *arguments, *(f"{key}={value}" for key, value in settings.items())]
    title = f"{function.__name__}: {', '.join(words)}"
    CASES[title] = partial(function, PROBLEMS[name], *arguments, **settings)


def environment(problem, options=None, **arguments):
    return episodes(make(problem, **arguments), options)


def digest(problem):
    return {"digest": stored_digest(problem)}


def optimum(problem):
    return solution_record(goal_env.solve(problem), problem)


def frontier(problem):
    return frontier_record(goal_env.frontier(problem))


def relaxation(problem):
    return relaxation_record(goal_env.relax(problem))


def reference_agent(problem, agent):
    return agent_record(agents_for(problem)[agent](problem), problem)


def _add_cases():
    vector = {"copies": 3, "max_episode_steps": 13}
    for name, problem in PROBLEMS.items():
        encodings = ["dict", "features"] + ["one_hot", "triple", "discrete"] * (
            name not in NETWORKS
        )
        for observation in encodings:
            case(environment, name, observation=observation)
            case(environment, name, observation=observation, **vector)
        case(environment, name, for_training=True)
        case(environment, name, for_training=True, **vector)
        for function in (digest, optimum, fingerprints.rendering_of):
            case(function, name)
        case(fingerprints.training_environment_of, name, version=2)
        if name in ("fields", "text", "arrays", "pull", "guess", "pulled network"):
            for agent in agents_for(problem):
                case(reference_agent, name, agent)
    for name, mode in itertools.product(("fields", "pull"), AutoresetMode):
        case(environment, name, autoreset_mode=mode.value, **vector)
    for name in ("fields", "text", "pull"):
        for settings in ({"multiplier": 1.5}, {"multiplier": "optimal"}, {"queue_limit": 6}):
            case(environment, name, **settings)
        case(frontier, name)
    case(environment, "fields", options={"age": 4, "queue": 2.5})
    case(environment, "text", options={"state": 2}, for_training=True)
    case(environment, "pull", options={"sample": 1, "sample_age": 3})
    case(relaxation, "pulled network")
    for name in ("fields", "pull"):
        case(fingerprints.training_of, name, "ppo", learning_rate=0)
        case(fingerprints.training_of, name, "dqn", learning_rate=0)


_add_cases()
