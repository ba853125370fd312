"""The leaderboards and each task's gaps, as tables for a terminal or for Markdown."""

import math
from collections.abc import Sequence
from statistics import median

from goal_env._benchmark.board import FAULTS, by_board
from goal_env._benchmark.jobs import case_name
from goal_env._benchmark.summary import ENTRY, Row, TextTable, finished, grouped, summarise
from goal_env._support.text import counted, markdown_table, percent


def boards_as_markdown(board: Sequence[Row], rows: Sequence[Row]) -> str:
    """Return each board under its title, and then the median gaps of the runs behind them."""
    tables = [
        f"{board_title(lines)}\n\n{markdown_table(*board_cells(lines))}"
        for lines in grouped(board, ["board"])
    ]
    online = [row for row in finished(rows) if "step" in row]
    details = [regret_cells(online)] if online else gap_tables(rows)
    return "\n".join(tables + [markdown_table(*cells) for cells in details])


def board_title(lines: Sequence[Row]) -> str:
    """Return the title of the board that these lines make up."""
    tasks = counted(lines[0]["tasks"], "task")
    if bounds := max(line["tasks_with_bound"] for line in lines):
        tasks += " from a bound" if bounds == lines[0]["tasks"] else f", {bounds} from a bound"
    fewest, most = (end(line["seeds"] for line in lines) for end in (min, max))
    seeds = ("" if fewest == most else f"{fewest} to ") + counted(most, "seed")
    return f"{lines[0]['board'].capitalize()}: {tasks}, {seeds}"


def board_cells(lines: Sequence[Row]) -> TextTable:
    """Return the lines of one board as a table."""
    rows = []
    for line in lines:
        ends = [fine_gap(line[end]) for end in ("gap_low", "gap_high") if line[end] is not None]
        rows.append(
            [
                line["agent"],
                "" if line["steps"] is None else f"{line['steps']:,}",
                fine_gap(line["gap"]),
                " to ".join(ends) if math.isfinite(line["gap"]) else "",
                f"{fine_gap(line['worst_gap'])} on {line['worst_task']}",
                *(fine_gap(line[key]) if line[key] else "" for key in ("overspent", "forbidden")),
                faults_text(line),
            ]
        )
    header = "agent", "steps", "IQM gap", "95% interval", "worst task"
    return [*header, "most overspent", "most forbidden", "note"], rows


def fine_gap(gap: float) -> str:
    """Return a gap as a percentage, with enough digits to tell the best agents apart."""
    if math.isinf(gap):
        return "∞"
    digits = 3 if abs(gap) < 0.001 else 2 if abs(gap) < 0.1 else 1
    return percent(gap, digits)


def faults_text(line: Row) -> str:
    """Say how many of the runs behind a board's line were at fault, and how."""
    return ", ".join(f"{line[kind]} {kind.replace('_', ' ')}" for kind in FAULTS if line[kind])


def regret_cells(runs: Sequence[Row]) -> TextTable:
    """Return a table of the medians over seeds of online runs, at their last steps."""
    rows = []
    for same in grouped(runs, ENTRY):
        regret, violation, gap = (
            median(run[key] for run in same) for key in ("regret", "violation", "charged_gap")
        )
        rows.append(
            [
                case_name(same[0]),
                same[0]["agent"],
                f"{regret:,.1f}",
                f"{violation:,.1f}",
                fine_gap(gap),
            ]
        )
    return ["task", "agent", "median regret", "violation", "charged gap"], rows


def gap_tables(rows: Sequence[Row]) -> list[TextTable]:
    """Return a table of median gaps for each board's tasks. The rows may include failed runs."""
    tables = []
    for runs in by_board(rows).values():
        summary = summarise(runs)
        # A failed run stands in for a summary line where no seed has finished.
        lines = [same[0] for same in grouped([*summary, *runs], ENTRY)]
        tables.append(gap_cells(lines))
    return tables


def gap_cells(summary: Sequence[Row]) -> TextTable:
    """Return a table of each task's median gap, for each agent at its longest training."""
    longest = {}
    for line in sorted(summary, key=lambda line: line["steps"] or 0):
        longest[line["scenario"], line["agent"]] = line
    agents = list(dict.fromkeys(line["agent"] for line in summary))
    rows = []
    for first, *_ in grouped(summary, ["scenario"]):
        lines = [longest.get((first["scenario"], agent)) for agent in agents]
        gaps = ["" if line is None else _marked_gap(line) for line in lines]
        note = " (from a bound)" if first.get("optimum_is_bound") else ""
        rows.append([first["scenario"] + note, *gaps])
    marks = "~ simulated, ! charged for overspending"
    if not all(line.get("settled", True) for line in longest.values()):
        marks += ", ? not settled"
    if any("failed_seeds" in line or "gap_median" not in line for line in longest.values()):
        marks += ", x a seed failed"
    return [f"median gap ({marks})", *agents], rows


def _marked_gap(line: Row) -> str:
    """Return a median gap with the marks that the header of `gap_cells` explains."""
    if "gap_median" not in line:
        return "x"
    text = fine_gap(math.inf) if math.isinf(gap := line["charged_gap_median"]) else percent(gap)
    if not line["exact"]:
        text = f"~{text}"
    if not line["feasible"]:
        text += "!"
    if not line["settled"]:
        text += "?"
    if "failed_seeds" in line:
        text += "x"
    return text
