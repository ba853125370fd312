"""All that users can see of seeded runs, to hold later releases to the earlier ones.

`fingerprints` has digests of plain links, and data/release-1.json has those of release 1. Run this
file with that release installed to make them again.

`CASES` names the records of links with parts, networks, agents and exact figures, all by the
public interface. data/release-2.json has those of release 2, from data/release-2/make.py.
"""

import hashlib
import itertools
import json
import tempfile
import warnings
from functools import partial

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from pinned_problems import LINKS, NETWORKS, PROBLEMS
from pins import condensed, figure, figures, hashed, space_record, weighted_sum, within

import goal_env
from goal_env import baselines

ID = "RemoteActuation-v0"
ENVIRONMENTS = {
    goal_env.Scenario: (ID, "scenario"),
    goal_env.Network: ("RemoteActuationNetwork-v0", "network"),
    goal_env.Model: ("RemoteActuationModel-v0", "model"),
}


def digest(value):
    def plain(item):
        return [str(item.dtype), item.tolist()]

    return hashlib.sha256(json.dumps(value, default=plain).encode()).hexdigest()[:16]


class AsReleased:
    """Hides the one thing that has been added since: the zeros in the info of an episode's start.

    The releases gave a reset no info, so a vector environment masked out the copies that restarted.
    """

    def __init__(self, env):
        self.env, self.mode = env, env.metadata.get("autoreset_mode")

    def __getattr__(self, name):
        return getattr(self.env, name)

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        assert not any(np.any(value) for key, value in info.items() if key[0] != "_")
        mask = (arguments.get("options") or {}).get("reset_mask")
        self.ended = np.False_ if mask is None else self.ended & ~mask
        return observation, {}

    def step(self, action):
        *first, truncated, info = self.env.step(action)
        restarted = truncated if self.mode is AutoresetMode.SAME_STEP else self.ended
        masks = [key for key in info if key[0] == "_" and not key.startswith("_final")]
        self.ended = truncated
        return *first, truncated, info | {key: info[key] & ~restarted for key in masks}


def trajectory(env, actions):
    env = AsReleased(env)
    return [env.reset(seed=5), *map(env.step, actions), env.reset(), *map(env.step, actions[:9])]


def fingerprints():
    from goal_env.agents import make_training_env

    found, actions = {}, np.random.default_rng(0).integers(0, 2, (300, 3))
    ring = np.roll(np.eye(18), 1, 0) / 2 + np.eye(18) / 2
    for name, s in {
        "weather": goal_env.load_scenario("weather", budget=0.25, sample_cost=2),
        "ring": goal_env.Scenario(ring, np.arange(324).reshape(18, 18) % 7, 0.5, delay=0),
    }.items():
        found[name] = s._digest
        for observation in ("dict", "one_hot", "triple"):
            shared = {"scenario": s, "observation": observation, "multiplier": 1.5}
            scalar = gymnasium.make(ID, **shared)
            vector = gymnasium.make_vec(ID, 3, max_episode_steps=70, **shared)
            runs = [trajectory(scalar, actions[:, 0]), trajectory(vector, actions)]
            found[f"{name}, {observation}"] = digest([str(scalar.observation_space), runs])
        env = make_training_env(s, 3, seed=1, max_episode_steps=20)
        agent = baselines.RandomSampling(s, seed=2)
        seen = [env.reset()]
        for _ in range(50):
            seen.append(env.step(agent.predict(seen[-1])[0])[0])
        found[f"{name}, training"] = digest(np.round(np.array(seen, float), 4))
    return found


def make(problem, copies=None, **arguments):
    """Make the environment of a problem, as a vector one if there are `copies`."""
    name, key = ENVIRONMENTS[type(problem)]
    if copies is None:
        return gymnasium.make(name, **{key: problem}, **arguments)
    return gymnasium.make_vec(name, copies, **{key: problem}, **arguments)


def random_action(space, random):
    """Draw an action without Gymnasium's own sampling, which may change. Scores often tie."""
    if isinstance(space, gymnasium.spaces.Box):
        return (random.integers(-2, 4, space.shape) / 4).astype(np.float32)
    return random.integers(space.nvec if space.shape else space.n)


def episodes(env, options=None, steps=40):
    """Record random actions after a seeded reset, and some more after an unseeded one."""
    env = AsReleased(env)
    mode, random = env.mode, np.random.default_rng(0)
    seen = []  # not copied, so an environment that overwrites what it returned is caught too

    def reset(**arguments):
        seen.append(dict(zip(("observation", "info"), env.reset(**arguments), strict=True)))

    for seed, length in ((5, steps), (None, 6)):
        reset(seed=seed, options=options)
        for step in range(length):
            parts = env.step(random_action(env.action_space, random))
            names = "observation", "reward", "terminated", "truncated", "info"
            seen.append(dict(zip(names, parts, strict=True)))
            if mode is AutoresetMode.DISABLED and parts[3].any():
                reset(options={"reset_mask": parts[3].copy()})
            elif mode is not None and step == 3:  # so that the copies end at different times
                reset(options={"reset_mask": np.arange(env.num_envs) == 1})
    single = "single_" if mode else ""
    return {
        **space_record("observations", getattr(env, f"{single}observation_space")),
        **space_record("actions", getattr(env, f"{single}action_space")),
        "batch shapes": [env.observation_space.shape, env.action_space.shape],
        "queue_limit": figure(env.unwrapped.queue_limit),
        **condensed(seen),
    }


def environment(name, options=None, steps=40, **arguments):
    return episodes(make(PROBLEMS[name], **arguments), options, steps)


def seeded_copies(name):
    """Record copies that have a list of seeds, and then a planner's new generator."""
    env, random = make(PROBLEMS[name], 3, max_episode_steps=-1), np.random.default_rng(0)
    seen = [env.reset(seed=[9, 2, 9])[0]]
    for step in range(30):
        if step == 15:
            env.unwrapped.np_random = np.random.default_rng(3)
        seen.append(env.step(random_action(env.action_space, random))[0])
    return condensed(seen)


def rendering(name):
    return rendering_of(PROBLEMS[name])


def rendering_of(problem):
    env, random = make(problem, render_mode="ansi"), np.random.default_rng(0)
    env.reset(seed=5)
    frames = [env.render()]
    for _ in range(15):
        env.step(random_action(env.action_space, random))
        frames.append(env.render())
    return {"last frame": frames[-1], "all frames": hashed(frames)}


def training_environment(name, **arguments):
    return training_environment_of(PROBLEMS[name], **arguments)


def training_environment_of(problem, **arguments):
    from goal_env.agents import make_training_env

    env = make_training_env(problem, 3, seed=1, max_episode_steps=9, **arguments)
    seen, random = [{"observation": env.reset()}], np.random.default_rng(0)
    for _ in range(30):
        parts = env.step(np.array([random_action(env.action_space, random) for _ in range(3)]))
        seen.append(dict(zip(("observation", "reward", "done", "info"), parts, strict=True)))
    return {
        **space_record("observations", env.observation_space),
        **space_record("actions", env.action_space),
        **figures(env, "queue_limit reward_offset reward_scale"),
        **condensed(seen),
    }


def acting(agent, problem, steps=60, copies=None, **arguments):
    """Record what an agent does in the environment. A batch has episodes that start again."""
    if copies:
        arguments |= {"max_episode_steps": 17, "autoreset_mode": AutoresetMode.SAME_STEP}
    env = make(problem, copies, **arguments)
    (observation, _), started, actions = env.reset(seed=11), None, []
    for _ in range(steps):
        action, state = agent.predict(observation, episode_start=started, deterministic=True)
        observation, _, _, truncated, _ = env.step(action)
        started = truncated if copies else None
        actions.append({"actions": action, "state": state})
    taken = np.array([entry["actions"] for entry in actions])
    return condensed(actions) | {"actions": hashed(taken.tolist()), "sent": int((taken > 0).sum())}


def score(policy, problem, **arguments):
    """Record an exact score. Of a simulated one, record only what it is measured against."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a simulation that is far too short
        report = goal_env.evaluate(policy, problem, steps=30, **arguments)
    record = {"optimum": figure(report.optimum), "optimum_is_bound": report.optimum_is_bound}
    if report.exact:
        errs = report.reconstruction_error is not None
        record |= figures(report, "cost resource" + " reconstruction_error" * errs)
        record |= {"1 + gap": figure(1 + report.gap), "feasible": report.feasible, "exact": True}
    return record


def random_table(link, seed=0):
    return np.random.default_rng(seed).random((link.n_states, link.n_states)) / 2


def mixture(link):
    return goal_env.Mixture((random_table(link), random_table(link, 1) ** 2), (0.4, 0.6))


LINK_AGENTS = {
    "AgeThreshold": partial(baselines.AgeThreshold, seed=3),
    "DriftPlusPenalty": partial(baselines.DriftPlusPenalty, weight=2),
    "LookaheadDPP": partial(baselines.LookaheadDPP, weight=1),
    "ModelBased": partial(baselines.ModelBased, steps=1500, seed=3),
    "OnChange": baselines.OnChange,
    "OnMismatch": baselines.OnMismatch,
    "Periodic": baselines.Periodic,
    "QLearning": partial(baselines.QLearning, steps=1000, seed=3),
    "RandomSampling": partial(baselines.RandomSampling, seed=3),
    "TablePolicy": lambda link: baselines.TablePolicy(link, mixture(link), seed=3),
    "ValueIteration": partial(baselines.ValueIteration, seed=3),
}
NETWORK_AGENTS = {
    "LPIndex": baselines.LPIndex,
    "MaxAge": baselines.MaxAge,
    "ModelBased": partial(baselines.ModelBased, steps=1000, seed=3),
    "Myopic": partial(baselines.Myopic, weight=2),
    "RandomScheduling": partial(baselines.RandomScheduling, seed=3),
    "RoundRobin": baselines.RoundRobin,
    "Whittle": baselines.Whittle,
}


def agents_for(problem):
    if isinstance(problem, goal_env.Network):
        return NETWORK_AGENTS
    return {name: f for name, f in LINK_AGENTS.items() if problem.age or name != "AgeThreshold"}


def agent_record(agent, problem):
    """Record an agent's figures, how it goes on, how it acts after a reset, and its score."""
    record = {}
    for name in ("eta", "period", "probability", "queue_bound", "threshold", "weight"):
        if hasattr(agent, name):
            record[name] = figure(getattr(agent, name), 1e-6)
    if isinstance(agent, baselines.ValueIteration):
        record |= figures(agent, "lambda_minus lambda_plus")
    if isinstance(agent, baselines.Whittle):
        record["indices"] = weighted_sum(np.concatenate([*map(np.ravel, agent.indices)]), 1e-6)
        record["indexable"] = list(map(bool, agent.indexable))
    if isinstance(agent, baselines.ModelBased):
        links = getattr(agent.estimate, "sources", [agent.estimate])
        matrices = [np.ravel([link.transition, link.cost]) for link in links]
        record["estimate"] = weighted_sum(np.concatenate(matrices), 1e-6)
    record |= acting(agent, problem)
    agent.reset(seed=4)
    record |= within("batch", acting(agent, problem, 40, copies=3, for_training=True))
    under_budget = isinstance(problem, goal_env.Network) and problem.budget is not None
    if under_budget and not isinstance(agent, baselines.RandomScheduling):
        return record  # its score would be simulated
    return record | within("score", score(agent, problem))


def reference_agent(name, agent):
    problem = PROBLEMS[name]
    return agent_record(agents_for(problem)[agent](problem), problem)


def agent_with_settings(name, agent, shown=None, **arguments):
    """Record an agent that has other arguments, or whose environment has those in `shown`."""
    problem = PROBLEMS[name]
    return acting(getattr(baselines, agent)(problem, **arguments), problem, 400, **shown or {})


def solution_record(best, problem):
    """The policy is recorded by its score, since its entries for unreached states are free."""
    record = figures(best, "cost resource lower_bound share_at_cap")
    record["multiplier"] = figure(best.multiplier, 1e-6)
    if isinstance(problem, goal_env.Scenario):
        tables = getattr(best.policy, "tables", [best.policy])
        record["policy"] = [
            type(best.policy).__name__.replace("Table", "ndarray"),
            *map(np.shape, tables),
        ]
    else:
        best.policy.reset(seed=4)
        record |= acting(best.policy, problem)
    return record | within("score", score(best.policy, problem))


def optimum(name):
    return solution_record(goal_env.solve(PROBLEMS[name]), PROBLEMS[name])


def task_optimum(task):
    return figures(goal_env.solve(task), "cost resource")


def frontier_record(frontier):
    corners = [[corner.resource, corner.cost, corner.multiplier] for corner in frontier.corners]
    costs = {f"at {budget}": figure(frontier.cost_at(budget)) for budget in (0, 0.05, 0.3, 5)}
    return {"count": len(corners), "corners": weighted_sum(corners, 1e-7), **costs}


def relaxation_record(relaxed):
    prices = {
        name: figure(getattr(relaxed, name), 1e-6) for name in ("channel_price", "multiplier")
    }
    return figures(relaxed, "cost resource") | prices


def own_policies(name):
    """Record the exact scores of the kinds of policy that users hand in."""
    link = LINKS[name]

    def below_ten(seen):
        return (seen["source"] != seen["estimate"]) & (seen["queue"][..., 0] < 10)

    size = make(link, observation="discrete", queue_levels=2).observation_space.n
    flat = np.random.default_rng(0).random(size) / 3
    return {
        **within("table", score(random_table(link), link)),
        **within("mixture", score(mixture(link), link)),
        **within("function", score(below_ten, link, queue_limit=16)),
        **within("flat table", score(flat, link, observation="discrete", queue_limit=16)),
    }


def training(name, algorithm, **chosen):
    return training_of(PROBLEMS[name], algorithm, **chosen)


def training_of(problem, algorithm, steps=400, **chosen):
    """Record the settings that `train` derives, and the weights after a few updates.

    On a link, PPO's optimiser takes eigenvectors that rounding decides, so its weights differ from
    one CPU to the next. With a learning rate of 0, all that it would learn from is still recorded.
    """
    from goal_env.agents import load_run, save_run, train

    model = train(algorithm, problem, seed=2, steps=steps, **chosen)
    with tempfile.TemporaryDirectory() as folder:
        save_run(model, folder)
        run = load_run(folder)
    settings = run.hyperparameters | run.normalisation
    weights = [weight.detach().numpy().ravel() for weight in model.policy.parameters()]
    record = {key: figure(v) if isinstance(v, float) else v for key, v in settings.items()}
    record |= {"steps": model.num_timesteps, "sizes": list(map(len, weights))}
    if hasattr(model, "rollout_buffer"):
        for part in ("observations", "actions", "returns", "advantages"):
            record[f"last {part}"] = weighted_sum(getattr(model.rollout_buffer, part), 1e-4)
    return record | {"weights": weighted_sum(np.concatenate(weights), 1e-3)}


_STARTS = {
    "plain": [{"source": "high"}, {"estimate": 1}, {"queue": 7.5}],
    "parts": [
        {"source": 2, "estimate": "low", "age": 2, "channel": 1, "battery": 0, "queue": 3},
        {"battery": 1},
    ],
    "like": [{"source": [1, 0, 1]}],
    "unlike budget": [
        {"source": [1, 0], "estimate": [0, 1], "age": [2, 0], "channel": [0, 1], "battery": [0, 0]},
        {"queue": 4.5},
    ],
}
_LINK_ENCODINGS = ("dict", "one_hot", "triple", "discrete", "features")
_TASKS = "slow weather tight rare sticky information incorrect consecutive bursty battery all-parts"
CASES = {}


def case(function, *arguments, **settings):
    """Add a case, named for its function and its arguments."""
    words = [*arguments, *(f"{key}={value}" for key, value in settings.items())]
    name = f"{function.__name__}: {', '.join(words)}"
    assert name not in CASES
    CASES[name] = partial(function, *arguments, **settings)


def _add_environments():
    vector = {"copies": 3, "max_episode_steps": 13}
    for name in PROBLEMS:
        for observation in _LINK_ENCODINGS if name in LINKS else ("dict", "features"):
            case(environment, name, observation=observation)
            if name in ("parts", "wide", "unlike budget"):
                case(environment, name, observation=observation, **vector)
        case(environment, name, for_training=True)
        case(environment, name, for_training=True, **vector)
        for version in (1, 2):
            case(training_environment, name, version=version)
    for name in ("plain", "parts", "like", "unlike", "unlike budget", "large"):
        for mode in AutoresetMode:
            case(environment, name, autoreset_mode=mode.value, **vector)
        case(environment, name, steps=300, max_episode_steps=280)
        case(seeded_copies, name)
        case(rendering, name)
    for name, starts in _STARTS.items():
        for options, for_training in itertools.product(starts, (False, True)):
            case(environment, name, options=options, for_training=for_training, steps=8)
            case(environment, name, options=options, for_training=for_training, steps=8, copies=3)
    for name, action in itertools.product(
        ("like", "unlike budget", "large"), ("discrete", "scores")
    ):
        if action == "scores" or NETWORKS[name].channels == 1:
            case(environment, name, action=action)
            case(environment, name, action=action, **vector)
    for name in ("plain", "parts", "unlike budget"):
        for settings in ({"multiplier": 1.5}, {"multiplier": "optimal"}, {"queue_limit": 6}):
            case(environment, name, **settings)
            case(environment, name, for_training=True, **settings, **vector)
            case(training_environment, name, **settings)
        case(environment, name, budget=0, multiplier=2)
        case(environment, name, for_training=True, observation="dict")
    case(environment, "parts", observation="discrete", queue_levels=3, queue_limit=9)
    case(environment, "parts", battery=None, sample_cost=0.5, delay=0)
    case(environment, "large", channels=1, budget=None)


def _add_agents():
    for name in ("plain", "information", "parts", "like", "unlike", "unlike budget", "large"):
        for agent in agents_for(PROBLEMS[name]):
            case(reference_agent, name, agent)
    for observation in _LINK_ENCODINGS:
        case(agent_with_settings, "parts", "DriftPlusPenalty", shown={"observation": observation})
    case(agent_with_settings, "plain", "LookaheadDPP")
    case(agent_with_settings, "plain", "Periodic", period=3)
    case(agent_with_settings, "plain", "ValueIteration", discount=0.9, seed=1)
    case(agent_with_settings, "unlike budget", "Myopic")
    case(agent_with_settings, "like", "LPIndex", shown={"action": "scores"}, action="scores")
    for name in ("parts", "wide", "unlike budget"):
        case(training, name, "dqn")
    case(training, "unlike budget", "ppo")
    case(training, "wide", "ppo", learning_rate=0)
    case(training, "parts", "ppo", steps=16_000, num_envs=64, learning_rate=0)  # starts get focused


def _add_exact_figures():
    def frontier(name):
        return frontier_record(goal_env.frontier(LINKS[name]))

    def relaxation(name):
        return relaxation_record(goal_env.relax(NETWORKS[name]))

    for name in PROBLEMS:
        if name not in ("wide parts", "large"):
            case(optimum, name)
    for task in _TASKS.split():
        case(task_optimum, f"{task}-v0")
    for name in NETWORKS:
        case(relaxation, name)
    for name in ("plain", "no delay", "consecutive", "parts"):
        case(frontier, name)
        case(own_policies, name)


_add_environments()
_add_agents()
_add_exact_figures()

if __name__ == "__main__":
    print(json.dumps(fingerprints(), indent=2))
