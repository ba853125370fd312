"""How tight the bound is as the hidden values grow: `make hidden`."""

import sys
import time
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

from hidden_models import Acked, Noisy, lost_acknowledgement, noisy_sensor

import goal_env
from goal_env._hidden.optimum import grid_optimum
from goal_env._tasks.sources import walk
from goal_env.baselines import BeliefPolicy

CASES = [(lost_acknowledgement, Acked, "estimate", n) for n in (4, 8, 16, 64)]
CASES += [(noisy_sensor, Noisy, "source", n) for n in (4, 8, 16)]

print("| Model | Hidden values | Resolution | Time | If seen | Bound | `BeliefPolicy` | Its gap |")
print("|---" * 8 + "|")
for slot, state, hidden, size in CASES:
    slot_of_walk = partial(slot, link=goal_env.Scenario(*walk(size)))
    model = goal_env.Model(slot_of_walk, [state(0, 0, 0)], 2, 0.1, hidden=[hidden])
    start = time.process_time()
    goal_env.relax(model)
    seconds, resolution = (
        time.process_time() - start,
        grid_optimum(model).listed.beliefs.net.resolution,
    )
    report = goal_env.evaluate(BeliefPolicy(model), model)
    costs = " | ".join(f"{x:.4f}" for x in (report.optimum_if_seen, report.optimum, report.cost))
    name, gap = (
        slot.__name__.replace("_", " "),
        f"{report.gap:.1%}" + " (not settled)" * (not report.settled),
    )
    print(f"| {name} | {size} | {resolution} | {seconds:.0f} s | {costs} | {gap} |", flush=True)
