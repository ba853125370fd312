"""Every speed figure in the docs, each as a ratio to a peer that is timed in the same run.

    python benchmarks/speed.py [PART ...]

The parts are solver, parts, environment, networks, models, small, peers, budgets, indices, fit,
training, scoring and agents.

Each measurement has a fresh process and one thread, so its peak memory is its own.
"""

import itertools
import json
import math
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))  # for the linear programs

import gymnasium
import numpy as np
from families import member
from known_models import tandem, two_sensors, variation
from scipy import sparse
from scipy.optimize import linprog
from truth import birth_death, dense, occupancy_program
from truth_budgets import budget_program
from truth_models import program as model_program
from truth_networks import joint_matrices, value_iteration
from truth_parts import Chain

import goal_env
from goal_env._benchmark.registry import REFERENCE, default_agents
from goal_env._core.load import load_problem
from goal_env._link import kernel, mdp
from goal_env._model.mdp import model_mdp
from goal_env._network.relaxation import relaxation
from goal_env._tasks.catalogue import LINK_TASKS
from goal_env.baselines import Whittle

ID = "RemoteActuation-v0"
DATA = Path(__file__).parents[1] / "tests" / "data"
LINKS = {case["name"]: case["scenario"] for case in json.loads((DATA / "links.json").read_text())}
NETWORKS = {c["name"]: c["network"] for c in json.loads((DATA / "networks.json").read_text())}
ALL_PARTS = {
    "age": goal_env.Age("incorrect", 100),
    "channel": goal_env.Channel([[0.9, 0.1], [0.2, 0.8]], [0.95, 0.2]),
    "battery": goal_env.Battery(10, 0.15),
}


def seconds(work, enough=1.0):
    """The best of as many tries as fit in `enough` seconds."""
    times = []
    while sum(times) < enough:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def with_memory(function, *arguments):
    result = function(*arguments)
    if sys.platform == "darwin":
        return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # On Linux that figure starts from the parent's.
    return result, int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10


def alone(function, *arguments):
    """The result, and the peak MiB of the process that made it."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(with_memory, (function, *arguments))


def show(what, ours, peer, ratio, target, memory):
    print(f"| {what} | {ours} | {peer} | {ratio} | {target} | {memory:,.0f} MiB |", flush=True)


def against(ours, peer):
    """Say how our time compares with a peer's."""
    ratio = max(peer / ours, ours / peer)
    return f"{ratio:,.{int(ratio < 100)}f}× {'faster' if ours <= peer else 'slower'}"


def source(family, n):
    return goal_env.Scenario(*family(n), budget=0.05)


def solve_afresh(scenario):
    """Without what an earlier try left in the caches."""
    kernel.kernel_of.cache_clear()
    mdp._listed.cache_clear()
    model_mdp.cache_clear()
    return goal_env.solve(scenario)


def time_solve(scenario):
    found = []
    elapsed = seconds(lambda: found.append(solve_afresh(scenario)))
    assert found[0].cost - found[0].lower_bound <= 1e-7 * max(abs(found[0].cost), 1)
    return elapsed


def time_highs(program, most_seconds=600):
    """The seconds of each method, and whether it found a solution."""
    times = {}
    for method in ("highs-ds", "highs-ipm"):
        found = []
        elapsed = seconds(
            lambda m=method, f=found: f.append(
                linprog(**program, method=m, options={"time_limit": most_seconds})
            )
        )
        times[method] = elapsed, found[0].success
    return times


def methods(times):
    return ", ".join(
        f"{k} {t:.3g} s" + " (failed or stopped)" * (not ok) for k, (t, ok) in times.items()
    )


def solver():
    peers = {}
    for family, n, target in ((birth_death, 128, 30), (dense, 32, 50), (dense, 64, 1000)):
        ours, memory = alone(time_solve, source(family, n))
        times, _ = alone(time_highs, occupancy_program(source(family, n)))
        peers[n] = min(elapsed for elapsed, solved in times.values() if solved)
        what, ratio = f"`solve`, {family.__name__} {n}", against(ours, peers[n])
        show(what, f"{ours:.3g} s", methods(times), ratio, f"≥ {target:,}×", memory)
    ours, memory = alone(time_solve, source(birth_death, 1000))
    ratio = f"{ours / peers[128]:.2f}× the time"
    show("`solve`, birth_death 1000", f"{ours:.3g} s", "HiGHS at 128", ratio, "≤ 4×", memory)


def parts():
    def maatouk(cap):
        return LINKS["Maatouk"] | {"age": {"kind": "incorrect", "cap": cap}}

    ours, memory = alone(time_solve, goal_env.Scenario(**maatouk(160)))
    times, _ = alone(time_highs, Chain(maatouk(160)).program())
    highs = min(elapsed for elapsed, solved in times.values() if solved)
    ratio = against(ours, highs)
    show("`solve`, Maatouk, cap 160", f"{ours:.3g} s", methods(times), ratio, "≥ 8×", memory)
    long, memory = alone(time_solve, goal_env.Scenario(**maatouk(1600)))
    ratio = f"{long / ours:.1f}× the time"
    show("`solve`, Maatouk, cap 1,600", f"{long:.3g} s", "cap 160", ratio, "≤ 15×", memory)
    ours, memory = alone(time_solve, source(birth_death, 32).replace(age=ALL_PARTS["age"]))
    what, ratio = "`solve`, birth_death 32, cap 100", f"{ours / highs:.1f}× the time"
    show(what, f"{ours:.3g} s", "HiGHS on Maatouk", ratio, "≤ 10×", memory)


def time_steps(makers, steps):
    """Seconds per step of each environment. They take turns, so that all meet the same noise."""
    envs, best = [make(*arguments, **keywords) for make, arguments, keywords in makers], {}
    for _, (k, env) in itertools.product(range(9), enumerate(envs)):
        env.action_space.seed(0)
        actions = [env.action_space.sample() for _ in range(50)] * (steps // 50)
        scalar = not hasattr(env, "num_envs")
        env.reset(seed=0)
        start = time.perf_counter()
        for action in actions:
            result = env.step(action)
            if scalar and (result[2] or result[3]):
                env.reset()
        best[k] = min(best.get(k, np.inf), (time.perf_counter() - start) / steps)
    return list(best.values())


def environment():
    make, make_vec = gymnasium.make, gymnasium.make_vec
    makers = [(make, [ID], {}), (make, ["FrozenLake-v1"], {})]
    makers.append((make, [ID], {"scenario": source(birth_death, 1000)}))
    times, memory = alone(time_steps, makers, 20_000)
    ours, lake, large = (f"{1e6 * t:.2f} µs" for t in times)
    ratio = against(times[0], times[1])
    show("scalar step", ours, f"FrozenLake-v1 {lake}", ratio, "about 3×", memory)
    ratio = f"{times[2] / times[0]:.2f}× the time"
    show("scalar step, 1,000 states", large, "4 states", ratio, "≤ 2×", memory)
    makers = [(make_vec, [name, 4096], {}) for name in (ID, "CartPole-v1")]
    makers.append((make_vec, [ID, 4096], ALL_PARTS))
    times, memory = alone(time_steps, makers, 3000)
    ours, pole, full = (f"{1e6 * t:.0f} µs" for t in times)
    ratio = against(times[0], times[1])
    show("vector step, 4,096 copies", ours, f"CartPole-v1 {pole}", ratio, "about 2×", memory)
    ratio = against(times[2], times[1])
    show("vector step, all three parts", full, f"CartPole-v1 {pole}", ratio, "≥ 1×", memory)


def time_relax(network):
    return seconds(lambda: (relaxation.cache_clear(), goal_env.relax(network)))


def time_joint_peer(network):
    """Without the time to build its matrices."""
    matrices = list(joint_matrices(network))
    return seconds(lambda: value_iteration(matrices))


def networks():
    name, ten = "RemoteActuationNetwork-v0", goal_env.Network(**NETWORKS["ten"])
    makers = [(gymnasium.make_vec, [ID, 10_000], {})]
    makers += [
        (gymnasium.make_vec, [name, 1000 // k], {"network": ten.scaled(k)}) for k in (1, 1000)
    ]
    times, memory = alone(time_steps, makers, 1000)
    for size, elapsed in zip((10, 10_000), times[1:], strict=True):
        what, ratio = (
            f"10,000 link-steps, in networks of {size:,}",
            f"{elapsed / times[0]:.2f}× the time",
        )
        show(
            what,
            f"{1e6 * elapsed:.0f} µs",
            f"single links {1e6 * times[0]:.0f} µs",
            ratio,
            "≤ 2×",
            memory,
        )
    (few, _), (many, memory) = (alone(time_relax, ten.scaled(k)) for k in (1, 10**6))
    show(
        "`relax`, 10⁷ links",
        f"{many:.3g} s",
        f"10 links {few:.3g} s",
        f"{many / few:.2f}× the time",
        "1×",
        memory,
    )
    (few, _), (many, memory) = (
        alone(
            time_relax,
            goal_env.Network([goal_env.Scenario(*dense(6, k)) for k in range(n)], channels=n // 10),
        )
        for n in (10, 100)
    )
    show(
        "`relax`, 100 distinct sources",
        f"{many:.3g} s",
        f"10 sources {few:.3g} s",
        f"{many / few:.1f}× the time",
        "10×",
        memory,
    )
    four = NETWORKS["four slow"]
    (ours, memory), (peer, _) = alone(time_solve, four), alone(time_joint_peer, four)
    show(
        "`solve`, four slow",
        f"{ours:.3g} s",
        f"sparse value iteration {peer:.3g} s",
        against(ours, peer),
        "≥ 3×",
        memory,
    )
    ours, memory = alone(time_solve, four | {"counts": [5]})
    show("`solve`, five slow: 1,048,576 states", f"{ours:.3g} s", "", "", "≤ 1 GiB", memory)


def time_reading(cap):
    return seconds(lambda: two_sensors(cap))


def models():
    model = two_sensors(95)
    (small, _), (large, memory) = (alone(time_reading, cap) for cap in (142, 448))
    what, ratio = "reading a `slot` of 200,704 states", f"{large / small:.1f}× the time"
    show(what, f"{large:.3g} s", f"20,164 states {small:.3g} s", ratio, "10×", memory)
    makers = [(gymnasium.make_vec, ["CartPole-v1", 4096], {})]
    makers += [
        (gymnasium.make_vec, ["RemoteActuationModel-v0", 4096], {"model": one})
        for one in (variation("power levels"), model)
    ]
    (pole, *times), memory = alone(time_steps, makers, 3000)
    for name, ours in zip(("power levels", "9,025 states"), times, strict=True):
        peer, ratio = f"CartPole-v1 {1e6 * pole:.0f} µs", against(ours, pole)
        show(f"vector step, a model: {name}", f"{1e6 * ours:.0f} µs", peer, ratio, "≥ 1×", memory)
    arms = [goal_env.Model.from_arrays(*member("expander", 20, k)[:3]) for k in range(100)]
    networks = goal_env.Network(arms, channels=10), goal_env.Network(arms[:1], [100], 10)
    makers = [(gymnasium.make, ["RemoteActuationNetwork-v0"], {"network": one}) for one in networks]
    (ours, peer), memory = alone(time_steps, makers, 1000)
    what, ratio = "step, a network of 100 distinct models", f"{ours / peer:.2f}× the time"
    show(what, f"{1e6 * ours:.0f} µs", f"100 copies {1e6 * peer:.0f} µs", ratio, "≤ 1.5×", memory)


def time_small(size, actions):
    """Making and solving twenty random models under a budget, and the same by `linprog`."""
    rng = np.random.default_rng(0)
    spent = np.tile(np.arange(actions, dtype=float), (size, 1))
    cases = [
        (rng.dirichlet(np.full(size, 0.3), (actions, size)), rng.random(spent.shape) - 0.3 * spent)
        for _ in range(20)
    ]

    def ours():
        return [goal_env.solve(goal_env.Model.from_arrays(*one, spent, 0.3)).cost for one in cases]

    def program(moves, cost):
        flows = np.hstack([np.eye(size) - matrix.T for matrix in moves])
        rows, sums = np.vstack([flows, np.ones(cost.size)]), np.append(np.zeros(size), 1)
        return linprog(cost.T.ravel(), [spent.T.ravel()], [0.3], rows, sums).fun

    def peer():
        return [program(*one) for one in cases]

    assert np.allclose(ours(), peer())
    return seconds(ours) / 20, seconds(peer) / 20


def small():
    for size, actions in (6, 2), (16, 4), (40, 2):
        (ours, peer), memory = alone(time_small, size, actions)
        what = f"making and solving a model of {size} states and {actions} actions"
        ratio = f"{ours / peer:.2f}× the time"
        show(what, f"{1e3 * ours:.2f} ms", f"linprog {1e3 * peer:.2f} ms", ratio, "≤ 1×", memory)


LARGE = {
    "two sensors": lambda n: two_sensors(math.isqrt(n), 0.1, (0.8, 0.5), 1, (1, 1)),
    "tandem queues": lambda n: tandem(math.isqrt(n)),
    "expander": lambda n: goal_env.Model.from_arrays(*member("expander", n, 0)[:3], 0.2),
}


def time_large(name, states):
    return time_solve(LARGE[name](states))


def time_quantecon(model):
    """Its policy iteration, with a discount so near 1 that it finds the same policy."""
    from quantecon.markov import DiscreteDP

    size, actions = model.cost.shape
    order = np.arange(size * actions).reshape(actions, size).T.ravel()
    steps = sparse.csr_matrix(sparse.vstack(model.transition, "csr")[order])
    pairs = np.divmod(np.arange(size * actions), actions)

    def work():
        return DiscreteDP(-model.cost.ravel(), steps, 1 - 1e-7, *pairs).solve("pi", max_iter=1000)

    assert work().num_iter < 1000  # This also compiles its loops.
    return seconds(work)


def time_indices(size):
    """Ours for a dense arm and for a link, and markovianbandit's for that arm."""
    import markovianbandit

    network = goal_env.Network([source(dense, round(size**0.5))])
    rng = np.random.default_rng(0)
    steps, rewards = rng.dirichlet(np.ones(size), (2, size)), rng.random((2, size))
    arm = goal_env.Model.from_arrays(steps, -rewards.T, np.outer(np.ones(size), [0, 1]))

    def work():
        return markovianbandit.restless_bandit_from_P0P1_R0R1(*steps, *rewards).whittle_indices()

    def ours():
        return Whittle(goal_env.Network([arm])).indices[0]

    assert np.allclose(ours(), work())  # This also compiles its loops.
    return seconds(ours), seconds(lambda: Whittle(network)), seconds(work)


def indices():
    (*times, peer), memory = alone(time_indices, 1024)
    for name, ours in zip(("a dense arm", "a dense link"), times, strict=True):
        what, ratio = f"Whittle's indices, {name} of 1,024 states", against(ours, peer)
        show(what, f"{ours:.3g} s", f"markovianbandit {peer:.3g} s", ratio, "≥ 1×", memory)


def budgets():
    """Each of two actions has a budget of its own."""
    for name, limits in ("two sensors", (0.06, 0.04)), ("tandem queues", (0.3, 0.3)):
        one = LARGE[name](10_000)
        spent = {f"action {a}": one.resource * (np.arange(3) == a) for a in (1, 2)}
        arrays = one.transition, one.cost, spent, dict(zip(spent, limits, strict=True))
        ours, memory = alone(time_solve, goal_env.Model.from_arrays(*arrays))
        times, _ = alone(time_highs, budget_program(*arrays, one.allowed), 40)
        highs = min(elapsed for elapsed, solved in times.values() if solved)
        what = f"`solve`, {name} with two budgets, 10,000 states"
        show(what, f"{ours:.3g} s", methods(times), against(ours, highs), "≥ 3×", memory)


def durations():
    """Each step takes from half a slot to two, and has the same cost and resource per slot."""
    for name in LARGE:
        one = LARGE[name](10_000)
        time = 2 ** np.random.default_rng(0).uniform(-1, 1, one.cost.shape)
        arrays = one.transition, one.cost * time, one.resource * time, one.budget
        timed = goal_env.Model.from_arrays(*arrays, start=one.start, duration=time)
        (ours, memory), (peer, _) = alone(time_solve, timed), alone(time_solve, one)
        what, ratio = (
            f"`solve`, {name} with durations, 10,000 states",
            f"{ours / peer:.2f}× the time",
        )
        show(what, f"{ours:.3g} s", f"without {peer:.3g} s", ratio, "≤ 1.5×", memory)


def peers():
    with_long_age = LINKS["Maatouk"] | {"age": {"kind": "incorrect", "cap": 160}}
    cases = [(name, LARGE[name](10_000), 10) for name in ("two sensors", "tandem queues")]
    for name, one, target in *cases, ("Maatouk", goal_env.Scenario(**with_long_age).to_model(), 5):
        ours, memory = alone(time_solve, one)
        program = model_program(one.transition, one.cost, one.resource, one.budget)
        times, _ = alone(time_highs, program, 40)
        highs = min(elapsed for elapsed, solved in times.values() if solved)
        what, ratio = (
            f"`solve`, {name} as a model of {one.n_states:,} states",
            against(ours, highs),
        )
        show(what, f"{ours:.3g} s", methods(times), ratio, f"≥ {target}×", memory)
    for (name, small, _), states in itertools.product(cases, (10_000, 100_000)):
        one, price = LARGE[name](states), goal_env.solve(small).multiplier
        one = goal_env.Model.from_arrays(
            one.transition, one.cost + price * one.resource, 0 * one.cost
        )
        (ours, memory), (peer, _) = alone(time_solve, one), alone(time_quantecon, one)
        what = f"`solve`, {name} at a fixed price, {one.n_states:,} states"
        show(
            what,
            f"{ours:.3g} s",
            f"QuantEcon {peer:.3g} s",
            against(ours, peer),
            "≥ 1×",
            memory,
        )
    for name, states in itertools.product(LARGE, (100_000, 500_000)):
        (few, _), (many, memory) = (alone(time_large, name, n) for n in (states // 10, states))
        what, ratio = f"`solve`, {name}, about {states:,} states", f"{many / few:.1f}× the time"
        show(what, f"{many:.3g} s", f"a tenth of them {few:.3g} s", ratio, "≤ 20×, 2 GiB", memory)


def time_fit(path, column, bins):
    return seconds(lambda: goal_env.fit_scenario(path, column, bins=bins))


def write_log(path, millions):
    random = np.random.default_rng(0)
    labels = random.choice(["sun", "fog", "drizzle", "rain", "snow"], 10**6).tolist()
    numbers = random.normal(15, 7, 10**6).round(2).tolist()
    with path.open("w") as file:
        file.write("time,labels,numbers\n")
        for first in range(0, millions * 10**6, 10**6):
            times = np.datetime64("2020-01-01T00:00:00") + 10 * np.arange(first, first + 10**6)
            rows = zip(times.astype(str).tolist(), labels, numbers, strict=True)
            file.writelines(f"{stamp},{label},{number}\n" for stamp, label, number in rows)


def fit():
    with tempfile.TemporaryDirectory() as folder:
        paths = {millions: Path(folder, f"{millions}.csv") for millions in (1, 10)}
        for millions, path in paths.items():
            alone(write_log, path, millions)
        for column, bins in (("labels", None), ("numbers", 8)):
            (one, _), (ten, memory) = (alone(time_fit, p, column, bins) for p in paths.values())
            what, ratio = f"fit, 10 million {column} with stamps", f"{ten / one:.1f}× the time"
            show(what, f"{ten:.3g} s", f"1 million {one:.3g} s", ratio, "≤ 12×, 1 GiB", memory)


def time_training(algorithm):
    from stable_baselines3 import PPO

    from goal_env.agents import train

    if algorithm == "stock":
        return seconds(lambda: PPO("MultiInputPolicy", gymnasium.make(ID)).learn(60_000))
    return seconds(lambda: goal_env.evaluate(train(algorithm, "slow"), "slow"))


def training():
    stock, _ = alone(time_training, "stock")
    for algorithm in ("ppo", "dqn"):
        ours, memory = alone(time_training, algorithm)
        peer, ratio = f"stock PPO, 60,000 steps, {stock:.3g} s", f"{ours / stock:.2f}× the time"
        show(f"train and score {algorithm}", f"{ours:.3g} s", peer, ratio, "≤ 1×", memory)


def time_scoring(algorithm, problem):
    """The seconds that the steps of `goal-env train` spend in scoring, and in all."""
    from goal_env.agents import GapCallback, train

    scores = []

    class Timed(GapCallback):
        def _score(self, *, last):
            start = time.perf_counter()
            super()._score(last=last)
            scores.append(time.perf_counter() - start)

    start = time.perf_counter()
    train(algorithm, problem, callback=Timed(problem))
    return sum(scores), time.perf_counter() - start


def scoring():
    """DQN trains faster than PPO, so its share is the greater."""
    problems = {
        f"{source.__name__} 40": goal_env.Scenario(*source(40), budget=0.05)
        for source in (dense, birth_death)
    }
    problems |= {name: name for name in ("all-parts-v0", "small-network-v0", "large-network-v0")}
    for name, problem in problems.items():
        (scored, whole), memory = alone(time_scoring, "dqn", problem)
        peer, ratio = f"the whole run, {whole:.3g} s", f"{scored / whole:.2f}× the time"
        show(f"scoring while DQN trains, {name}", f"{scored:.3g} s", peer, ratio, "≤ 0.25×", memory)


def time_reference_agents(task):
    """The seconds of stepping 128 copies through 30,000 slots, and of scoring each agent."""
    problem, times = load_problem(task), {}
    env = gymnasium.make_vec(ID, 128, scenario=task, max_episode_steps=-1)
    actions = env.action_space.sample()
    env.reset(seed=0)
    peer = seconds(lambda: all(env.step(actions) for _ in range(30_000)))
    for agent in default_agents(REFERENCE, [problem]):
        made = agent.make(problem)[0]
        times[agent.name] = seconds(lambda made=made: goal_env.evaluate(made, task), enough=1e-9)
    return peer, times


def time_slow_function():
    """The seconds to score a model, and a function that flattens each observation for it."""
    import torch
    from stable_baselines3 import PPO

    env = gymnasium.make(ID)
    model = PPO("MlpPolicy", gymnasium.wrappers.FlattenObservation(env), seed=0, device="cpu")

    def flattening(batch):
        rows = [
            gymnasium.spaces.flatten(env.observation_space, {key: batch[key][k] for key in batch})
            for k in range(len(batch["source"]))
        ]
        tensor = torch.as_tensor(np.array(rows), dtype=torch.float32)
        return model.policy.get_distribution(tensor).distribution.probs[:, 1]

    own = seconds(lambda: goal_env.evaluate(model, "slow", deterministic=False))
    return own, seconds(lambda: goal_env.evaluate(flattening, "slow"))


def agents():
    """For each link task, the reference agent that is slowest to score."""
    for task in LINK_TASKS:
        (peer, times), memory = alone(time_reference_agents, task)
        name = max(times, key=times.get)
        ours, ratio = f"{times[name]:.3g} s", f"{times[name] / peer:.1f}× the time"
        what, stepping = f"scoring `{name}` on {task}", f"128 × 30,000 steps {peer:.3g} s"
        show(what, ours, stepping, ratio, "≤ 5×, 1 GiB", memory)
    (own, ours), memory = alone(time_slow_function)
    peer, ratio = f"the model itself {own:.3g} s", f"{ours / own:.0f}× the time"
    show("scoring a function with a Python loop", f"{ours:.3g} s", peer, ratio, "≤ 60 s", memory)


if __name__ == "__main__":
    sections = {
        part.__name__: part
        for part in (
            solver,
            parts,
            environment,
            networks,
            models,
            small,
            peers,
            budgets,
            durations,
            indices,
            fit,
            training,
            scoring,
            agents,
        )
    }
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"unknown part {min(unknown)!r}: choose from {', '.join(sections)}")
    print("| What | Time | Peer | Ratio | Target | Peak memory |\n" + "|---" * 6 + "|")
    for name in sys.argv[1:] or sections:
        sections[name]()
