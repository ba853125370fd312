"""Write a board's page and its figures into docs/: `python benchmarks/publish.py
PAGE FOLDER...`.
"""

import sys
from pathlib import Path

import pandas

from goal_env import plots
from goal_env._benchmark.board import board_lines
from goal_env._benchmark.board_tables import boards_as_markdown
from goal_env._benchmark.frames import runs_of

DOCS = Path(__file__).parents[1] / "docs"
TITLES = {
    "leaderboard": "Board: the final policy",
    "leaderboard-online": "Board: regret while learning",
    "leaderboard-hidden": "Board: hidden fields",
    "leaderboard-durations": "Board: steps that take time",
}
LEAD = (
    "Agents are ranked by the interquartile mean (IQM) of their gaps from the optimum, with "
    "[a charge for overspending](../methods/boards.md).\n"
    "[Results](results.md) says how they were run."
)
BY_TASK = " The tables by task have each learner at its longest training."

if __name__ == "__main__":
    page, *folders = sys.argv[1:]
    results = pandas.concat(pandas.read_csv(Path(name, "results.csv")) for name in folders)
    runs, images = runs_of(results), DOCS / "images"
    lead = LEAD if page == "leaderboard-online" else LEAD + BY_TASK
    text = f"# {TITLES[page]}\n\n{lead}\n\n{boards_as_markdown(board_lines(runs), runs)}"
    (DOCS / "results" / f"{page}.md").write_text(text, "utf-8")
    if page == "leaderboard-online":
        plots.plot_online(results)[0].figure.savefig(images / "online.png", dpi=120)
    if page == "leaderboard":
        for board, name in ("links", "leaderboard.png"), ("variation links", "variations.png"):
            plots.plot_leaderboard(results, board).figure.savefig(images / name, dpi=150)
        plots.plot_gaps(results)[0].figure.savefig(images / "gaps.png", dpi=120)
        plots.plot_profile(results)[0].figure.savefig(images / "profile.png", dpi=150)
