"""The suite's score, and its leaderboard.

The interquartile mean, its stratified bootstrap interval and the performance profile are as in
Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical Precipice" (2021).
"""

from collections.abc import Sequence

import numpy as np

from goal_env._benchmark.jobs import Job
from goal_env._benchmark.registry import Agent
from goal_env._benchmark.summary import Row, TextTable, grouped, is_network
from goal_env._benchmark.sweep import Sweep
from goal_env._evaluation.evaluate import evaluate
from goal_env._model.tasks import TASKS
from goal_env._problems.base import Problem
from goal_env._problems.load import load_problem
from goal_env._text import counted, percent
from goal_env._types import Array, Record

#: The steps after which the suite scores a learner. Each is a training of its own.
LENGTHS = (10**4, 10**5, 10**6)
_RESAMPLES = 2000


def suite_tasks(names: Sequence[str]) -> list[str]:
    """Return the names with "links" and "networks" written out. No names mean every task."""
    kinds: dict[str, list[str]] = {"links": [], "networks": []}
    for task in TASKS:
        kinds[f"{load_problem(task).kind}s"].append(task)
    return [task for name in names or TASKS for task in kinds.get(name, [name])]


def run_score(row: Row, random_cost: float) -> float:
    """Return a run's score: 1 at the optimum, and 0 at the cost of `random` or over the budget."""
    random_excess = random_cost - row["optimum"]
    if not row["feasible"]:
        return 0.0
    if random_excess <= 1e-12 * abs(random_cost):  # Nothing beats random sampling here.
        return float(row["cost"] <= random_cost + 1e-9 * abs(random_cost))
    return max(1 - (row["cost"] - row["optimum"]) / random_excess, 0.0)


def scored_rows(sweep: Sweep) -> list[Record]:
    """Return the rows of a sweep, each with its `score`."""
    random_costs: dict[Problem, float] = {}
    for job, _ in sweep.done:
        if job.problem not in random_costs:
            at_random, _ = Agent("random").make(job.problem)
            random_costs[job.problem] = evaluate(at_random, job.problem.definition).cost
    return [
        row | {"score": run_score(row, random_costs[job.problem])}
        for (job, _), row in zip(sweep.done, sweep.rows(), strict=True)
    ]


def interquartile_mean(scores: Array) -> Array:
    """Return the mean along the last axis, leaving out the lowest and the highest quarter."""
    cut = scores.shape[-1] // 4
    return np.sort(scores, axis=-1)[..., cut : scores.shape[-1] - cut].mean(axis=-1)


def stratified_interval(scores: Array) -> tuple[float, float] | tuple[None, None]:
    """Return a 95% interval of the interquartile mean, by drawing each task's seeds anew.

    `scores` is indexed [task, seed]. One seed gives no interval.
    """
    tasks, seeds = scores.shape
    if seeds < 2:
        return None, None
    draws = np.random.default_rng(0).integers(seeds, size=(_RESAMPLES, tasks, seeds))
    resampled = np.sort(scores)[np.arange(tasks)[:, None], draws].reshape(_RESAMPLES, -1)
    low, high = np.quantile(interquartile_mean(resampled), [0.025, 0.975])
    return float(low), float(high)


def leaderboard(jobs: Sequence[Job], rows: Sequence[Row]) -> list[Record]:
    """Return the lines of a board for the links, one for the networks, and one for all tasks.

    Each has the agents that apply to all its tasks, at each length of training. A run that failed
    counts as 0, so that failing is never better than doing badly.
    """

    def key(row: Row) -> tuple[object, ...]:
        return row["scenario"], row["agent"], row["steps"], row["seed"]

    found = {key(row): row for row in rows}
    planned = [job.columns() for job in jobs]
    runs = [found.get(key(run), run | {"score": 0.0, "gap": None}) for run in planned]
    boards = {
        "links": [run for run in runs if not is_network(run)],
        "networks": [run for run in runs if is_network(run)],
    }
    if all(boards.values()):
        boards["all"] = runs
    lines = []
    for board, board_runs in boards.items():
        tasks = len({run["scenario"] for run in board_runs})
        entries = [
            grouped(entry, ["scenario"]) for entry in grouped(board_runs, ["agent", "steps"])
        ]
        complete = [_board_line(board, entry) for entry in entries if len(entry) == tasks]
        complete.sort(key=lambda line: -round(line["score"], 9))
        lines += [line | {"rank": rank} for rank, line in enumerate(complete, 1)]
    return lines


def _board_line(board: str, by_task: list[list[Row]]) -> Record:
    """Return the line of one agent at one length of training, from its runs on each task."""
    scores = np.array([[run["score"] for run in seeds] for seeds in by_task])
    runs = [run for seeds in by_task for run in seeds]
    low, high = stratified_interval(scores)
    return {
        "board": board,
        "agent": runs[0]["agent"],
        "steps": runs[0]["steps"],
        "score": float(interquartile_mean(scores.ravel())),
        "score_low": low,
        "score_high": high,
        "worst_score": float(scores.min()),
        "tasks": scores.shape[0],
        "tasks_with_bound": sum(
            any(run.get("optimum_is_bound") for run in seeds) for seeds in by_task
        ),
        "seeds": scores.shape[1],
        "over_budget": sum(not run.get("feasible", True) for run in runs),
        "not_settled": sum(not run.get("settled", True) for run in runs),
        "failed": sum("cost" not in run for run in runs),
    }


def board_title(lines: Sequence[Row]) -> str:
    """Return the title of the board that these lines make up."""
    first = lines[0]
    tasks = counted(first["tasks"], "task")
    if bounds := max(line["tasks_with_bound"] for line in lines):
        tasks += f", {bounds} from a bound"
    return f"{first['board'].capitalize()}: {tasks}, {counted(first['seeds'], 'seed')}"


def board_cells(lines: Sequence[Row]) -> TextTable:
    """Return the lines of one board as a table."""
    rows = []
    for line in lines:
        ends = [f"{line[end]:.4f}" for end in ("score_low", "score_high") if line[end] is not None]
        kinds = ("over_budget", "not_settled", "failed")
        faults = [f"{line[kind]} {kind.replace('_', ' ')}" for kind in kinds if line[kind]]
        figures = [f"{line['score']:.4f}", " to ".join(ends), f"{line['worst_score']:.3f}"]
        rows.append([line["agent"], _steps_text(line), *figures, ", ".join(faults)])
    return ["agent", "steps", "IQM score", "95% interval", "worst run", "note"], rows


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
        note = " (from a bound)" if first["optimum_is_bound"] else ""
        rows.append([first["scenario"] + note, *gaps])
    marks = "~ simulated, ! over budget"
    if not all(line["settled"] for line in longest.values()):
        marks += ", ? not settled"
    return [f"median gap ({marks})", *agents], rows


def _marked_gap(line: Row) -> str:
    """Return a median gap with the marks that the header of `gap_cells` explains."""
    text = percent(line["gap_median"])
    if not line["exact"]:
        text = f"~{text}"
    if not line["feasible"]:
        text += "!"
    if not line["settled"]:
        text += "?"
    return text


def _steps_text(line: Row) -> str:
    return "" if line["steps"] is None else f"{line['steps']:,}"
