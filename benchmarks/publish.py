"""Write the leaderboard and its figures into docs/, from the suite's folders: `make suite`."""

import sys
from pathlib import Path

import pandas

from goal_env import plots
from goal_env._benchmark.board import board_lines
from goal_env._benchmark.board_tables import boards_as_markdown
from goal_env._benchmark.frames import runs_of

DOCS = Path(__file__).parents[1] / "docs"

if __name__ == "__main__":
    results = pandas.concat(pandas.read_csv(Path(name, "results.csv")) for name in sys.argv[1:])
    runs = runs_of(results)
    (DOCS / "leaderboard.md").write_text(boards_as_markdown(board_lines(runs), runs), "utf-8")
    for board, name in ("links", "leaderboard.png"), ("variation links", "variations.png"):
        plots.plot_leaderboard(results, board).figure.savefig(DOCS / name, dpi=150)
    plots.plot_gaps(results)[0].figure.savefig(DOCS / "gaps.png", dpi=120)
    plots.plot_profile(results)[0].figure.savefig(DOCS / "profile.png", dpi=150)
