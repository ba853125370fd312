"""Write the five variations in examples/, and two pulled links, to a folder: `make variations`."""

import runpy
import sys
from pathlib import Path

from goal_env import load_scenario, save_model, save_scenario

EXAMPLES = Path(__file__).parents[1] / "examples"
MODELS = ("power_levels", "hybrid_arq", "version_age", "random_delay", "closed_loop")

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name in MODELS:
        save_model(runpy.run_path(str(EXAMPLES / f"{name}.py"))["model"], folder / f"{name}.npz")
    for receiver in ("hold", "guess"):
        link = load_scenario("slow", mode="pull", receiver=receiver)
        save_scenario(link, folder / f"pull_{receiver}.toml")
