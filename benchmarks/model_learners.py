"""PPO and DQN with several budgets and with hidden fields, on five seeds: `make model-learners`."""

import runpy
import sys
from pathlib import Path
from statistics import median

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

from hidden_models import known

import goal_env
from goal_env.agents import train

ROOT = Path(__file__).parents[1]
EXAMPLES = "alarm", "sense_and_send"
HIDDEN = "unseen channel", "pulled", "noisy sensor", "lost acknowledgement"

models = {name: runpy.run_path(f"{ROOT}/examples/{name}.py")["model"] for name in EXAMPLES}
for name, model in (models | {name: known(name) for name in HIDDEN}).items():
    for algorithm in "ppo", "dqn":
        agents = (train(algorithm, model, seed=seed) for seed in range(20, 25))
        slots = 12_000 if model.hidden else None
        reports = [goal_env.evaluate(agent, model, steps=slots) for agent in agents]
        gaps, over = [x.gap for x in reports], sum(not x.feasible for x in reports)
        print(f"{name}, {algorithm}: {median(gaps):.2%}, {max(gaps):.2%}, {over} over a budget")
