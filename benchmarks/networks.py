"""The figures of a network's learners in docs/results/results.md: `make networks`.

The seeds were not used in tuning. On `ten` a model is set beside `lp-index` on the same simulated
runs, and then moved to ten times the size.
"""

import itertools
import multiprocessing
import os
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import goal_env
from goal_env.baselines import LPIndex

NAMES, ALGORITHMS, SEEDS = ("three-slow", "slow-and-fast", "ten"), ("ppo", "dqn"), range(20, 25)


def measure(job):
    """By what it is compared with: how far above that it is, and whether it keeps the budget."""
    from goal_env.agents import train

    name, algorithm, seed = job
    network = goal_env.load_network(Path(__file__).parent / "networks" / f"{name}.toml")
    model = train(algorithm, network, seed=seed)
    if name != "ten":
        report = goal_env.evaluate(model, network, seed=seed)
        return {f"{name} | the optimum": (report.gap, report.feasible)}
    found = {}
    for label, scored in (("ten", network), ("ten, moved to 100 links", network.scaled(10))):
        ours, index = (
            goal_env.evaluate(agent, scored, seed=seed, steps=6000)
            for agent in (model, LPIndex(scored))
        )
        found[f"{label} | `lp-index`"] = ours.cost / index.cost - 1, ours.feasible
    return found


if __name__ == "__main__":
    print("| Network | Above | Learner | Median | Worst | Within budget |\n" + "|---" * 6 + "|")
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = pool.imap(measure, itertools.product(NAMES, ALGORITHMS, SEEDS))
        for _, algorithm in itertools.product(NAMES, ALGORITHMS):
            runs = list(itertools.islice(results, len(SEEDS)))
            for label in runs[0]:
                gaps, kept = zip(*(run[label] for run in runs), strict=True)
                figures = f"{np.median(gaps):.2%} | {max(gaps):.2%} | {sum(kept)} of {len(kept)}"
                print(f"| {label} | {algorithm} | {figures} |", flush=True)
