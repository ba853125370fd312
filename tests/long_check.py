"""Random small problems against independent truth: `make long-check`.

    python tests/long_check.py KIND COUNT [FIRST_SEED]

The kinds plain, parts, networks, models, budgets, durations and arms hold the solver to the linear
program. Their small whole counts and costs make exact ties, which is where policy iteration can go
wrong. The kind receivers holds links that pull or guess to value iteration, and the kind hidden
models with hidden fields. The kind rollouts holds `evaluate` to a long plain rollout, for agents
that read a long queue, and the kind intervals holds simulated gaps to exact ones. The families are
models on which sparse solvers go wrong. The others have steep penalties or other units, and bring
their own truth.
"""

import multiprocessing
import os
import sys
import traceback
from collections import Counter
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parent / "support"))

import coverage_of_intervals as coverage
import extremes
import families
import hidden_models
import known_durations
import known_models
import numpy as np
import rollouts
import truth
import truth_models
import truth_networks
import truth_parts
import truth_receivers

import goal_env


def plain_link(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 9))
    counts = rng.integers(0, rng.choice([2, 3, 6]), (n, n)) * (rng.random((n, n)) < rng.random())
    cycle = rng.permutation(n)
    counts[cycle, np.roll(cycle, 1)] += 1
    counts += np.diag(rng.integers(0, rng.choice([1, 3, 9]), n))
    cost = rng.integers(0, rng.choice([2, 4, 10]), (n, n)) * (1 - np.eye(n) * rng.integers(2))
    scenario = goal_env.Scenario(
        counts / counts.sum(axis=1, keepdims=True),
        cost,
        success_prob=rng.choice([1.0, 1.0, 0.8, 0.5, 0.1]),
        budget=rng.choice([0.0, 0.01, 0.05, 0.05, 0.1, 0.25, 1.0]),
        sample_cost=rng.choice([1.0, 1.0, 2.0]),
        delay=int(rng.integers(2)),
    )
    return scenario, truth.optimal_cost(scenario)


def link_with_parts(seed):
    link = truth_parts.random_link(seed)
    return goal_env.Scenario(**link), truth_parts.Chain(link).optimal_cost()


def network(seed):
    arguments = truth_networks.random_network(seed)
    return goal_env.Network(**arguments), truth_networks.optimal_cost(arguments)


def fault(scenario, known):
    """What is wrong with the solver's answer, or None."""
    try:
        best = goal_env.solve(scenario)
    except goal_env.ConvergenceError as error:
        return f"unsolved: {error}"
    report = goal_env.evaluate(best.policy, scenario)
    figures = {"cost": best.cost, "bound": best.lower_bound, "policy's cost": report.cost}
    for name, value in figures.items():
        if not abs(value - known) <= 1e-7 * max(abs(known), 1):
            return f"wrong: the {name} is {value!r}, and the linear program gives {known!r}"
    if scenario.budget is not None and not report.resource <= scenario.budget + 1e-9:
        return f"wrong: the policy spends {report.resource!r} of {scenario.budget!r}"
    return None


def model_fault(seed):
    arrays = truth_models.random_model(seed)
    try:
        return known_models.model_fault(arrays, truth_models.optimal_cost(*arrays))
    except (goal_env.ConvergenceError, goal_env.InputError) as error:
        return f"unsolved: {error}"


def rollout_fault(seed):
    problem, agent, settings = rollouts.random_case(seed)
    links = getattr(problem, "sources", [problem])
    slots = int(np.clip(1000 * links[0].sample_cost / problem.budget, 200_000, 600_000))
    return rollouts.disagreement(problem, agent, settings, slots)


def receiver_link(seed):
    scenario = truth_receivers.random_link(seed)
    truth_receivers.check_optimum(scenario, goal_env.solve(scenario))


def failed_assertion(case, seed):
    try:
        case(seed)
    except goal_env.ConvergenceError as error:
        return f"unsolved: {error}"
    except AssertionError as error:
        return f"wrong: {traceback.extract_tb(error.__traceback__)[-1].line}"
    return None


def family_fault(size, seed):
    family = list(families.FAMILIES)[seed % len(families.FAMILIES)]
    try:
        return known_models.family_fault(family, size, seed)
    except goal_env.ConvergenceError as error:
        return f"unsolved: {family}: {error}"


KINDS = {
    "plain": lambda seed: fault(*plain_link(seed)),
    "parts": lambda seed: fault(*link_with_parts(seed)),
    "networks": lambda seed: fault(*network(seed)),
    "models": model_fault,
    "budgets": known_models.budgets_fault,
    "durations": known_durations.durations_fault,
    "arms": known_models.arms_fault,
    "hidden": lambda seed: failed_assertion(hidden_models.check_random_model, seed),
    "families": lambda seed: family_fault([12, 25, 50, 400, 2000][seed // 6 % 5], seed),
    "large-families": lambda seed: family_fault(12_000, seed),
    "receivers": lambda seed: failed_assertion(receiver_link, seed),
    "rollouts": rollout_fault,
    "intervals": coverage.miss,
    "steep-links": lambda seed: failed_assertion(extremes.steep_link, seed),
    "steep-networks": lambda seed: failed_assertion(extremes.steep_network, seed),
    "units": lambda seed: failed_assertion(extremes.any_units, seed),
}


def check(job):
    kind, seed = job
    return seed, KINDS[kind](seed)


def main(kind, count, first="0"):
    """A case that says it is unsettled is counted, but is no failure."""
    jobs = [(kind, int(first) + k) for k in range(int(count))]
    faults = Counter()
    with multiprocessing.Pool() as pool:
        for seed, found in pool.imap_unordered(check, jobs, chunksize=1 + len(jobs) // 2000):
            if found:
                faults[found.partition(":")[0]] += 1
                print(f"seed {seed}: {found}", flush=True)
    counts = (f"{faults[word]} {word}" for word in ("wrong", "unsolved", "unsettled"))
    print(f"{kind}: {len(jobs):,} cases, {', '.join(counts)}")
    if kind == "intervals":  # A 95% interval should miss one time in twenty.
        simulated = len(jobs) - faults["unsettled"] - faults["skipped"]
        print(f"intervals: {simulated - faults['missed']} of {simulated} cover the exact gap")
        return bool(faults["wrong"]) or faults["missed"] > 0.05 * simulated + 0.6 * simulated**0.5
    # Double precision cannot prove every steep case, and saying so is right. Durations that span
    # six orders of magnitude make a few cases steep.
    may_refuse = len(jobs) if kind.startswith("steep") else len(jobs) / 1000 * (kind == "durations")
    return bool(faults["wrong"] or faults["unsolved"] > may_refuse)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
