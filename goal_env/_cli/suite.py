"""What `goal-env benchmark --suite` runs on, prints and writes, beyond any other sweep."""

from collections.abc import Sequence
from pathlib import Path

from goal_env._benchmark.reports import write_table
from goal_env._benchmark.suite import board_cells, board_title, gap_cells
from goal_env._benchmark.summary import Row, by_kind, grouped, summarise
from goal_env._model.tasks import TASKS
from goal_env._problems.load import load_problem
from goal_env._storage.records import write_atomically
from goal_env._text import markdown_table, table

#: The patterns of the files that the suite writes, beyond those of any sweep.
REPORTS = ("leaderboard.*", "profile.png", "gaps.png")


def tasks(names: Sequence[str]) -> list[str]:
    """Return the names with "links" and "networks" written out. No names mean every task."""
    kinds: dict[str, list[str]] = {"links": [], "networks": []}
    for task in TASKS:
        kinds[f"{load_problem(task).kind}s"].append(task)
    return [task for name in names or TASKS for task in kinds.get(name, [name])]


def show(rows: Sequence[Row], board: Sequence[Row]) -> None:
    """Print each task's gaps, and then the leaderboards."""
    for kind in by_kind(rows):
        print(table(*gap_cells(summarise(kind))), end="\n\n")
    boards = grouped(board, ["board"])
    print(
        "\n\n".join(
            f"{board_title(lines)}\n{table(*board_cells(lines), left=(0, 5))}" for lines in boards
        )
    )


def write(folder: Path, rows: Sequence[Row], board: Sequence[Row]) -> None:
    """Write the scored results, the leaderboards and the suite's pictures."""
    from goal_env.plots._figures import save
    from goal_env.plots._suite import gaps_figure, leaderboard_figure, profile_figure

    write_table(folder / "results", rows)
    tables = [
        f"{board_title(lines)}\n\n{markdown_table(*board_cells(lines))}"
        for lines in grouped(board, ["board"])
    ]
    for kind in by_kind(rows):
        tables.append(markdown_table(*gap_cells(summarise(kind))))
    write_atomically(folder / "leaderboard.md", "\n".join(tables))
    if board:
        write_table(folder / "leaderboard", board)
        save(leaderboard_figure(board), folder / "leaderboard.png")
    save(profile_figure(rows), folder / "profile.png")
    save(gaps_figure(summarise(rows)), folder / "gaps.png")
