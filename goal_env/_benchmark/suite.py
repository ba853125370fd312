"""The suite's score, and its leaderboard.

The interquartile mean, its stratified bootstrap interval and the performance profile are as in
Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical Precipice" (2021).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from goal_env._benchmark.jobs import Job
from goal_env._benchmark.registry import Agent
from goal_env._benchmark.summary import Row, grouped
from goal_env._benchmark.sweep import Sweep
from goal_env._evaluation.evaluate import evaluate
from goal_env._problems.base import Problem
from goal_env._text import percent
from goal_env._types import Array

LENGTHS = (10**4, 10**5, 10**6)
_RESAMPLES = 2000


def run_score(row: Row, random_cost: float) -> float:
    """1 at the optimum and 0 at the cost of `random`. A run that is over the budget gets 0."""
    room = random_cost - row["optimum"]
    if not row["feasible"]:
        return 0.0
    if room <= 1e-12 * abs(random_cost):  # nothing beats chance here
        return float(row["cost"] <= random_cost + 1e-9 * abs(random_cost))
    return max(1 - (row["cost"] - row["optimum"]) / room, 0.0)


def scored_rows(sweep: Sweep) -> list[dict[str, Any]]:
    random_costs: dict[Problem, float] = {}
    for job, _ in sweep.done:
        if job.problem not in random_costs:
            chance, _ = Agent("random").make(job.problem)
            random_costs[job.problem] = evaluate(chance, job.problem.definition).cost
    return [
        row | {"score": run_score(row, random_costs[job.problem])}
        for (job, _), row in zip(sweep.done, sweep.rows(), strict=True)
    ]


def interquartile_mean(scores: Array) -> Array:
    """Along the last axis, leaving out the lowest and the highest quarter."""
    cut = scores.shape[-1] // 4
    return np.sort(scores, axis=-1)[..., cut : scores.shape[-1] - cut].mean(axis=-1)


def stratified_interval(scores: Array) -> tuple[float, float] | tuple[None, None]:
    """95%, from drawing each task's seeds anew. `scores` is indexed [task, seed]."""
    tasks, seeds = scores.shape
    if seeds < 2:
        return None, None
    draws = np.random.default_rng(0).integers(seeds, size=(_RESAMPLES, tasks, seeds))
    resampled = np.sort(scores)[np.arange(tasks)[:, None], draws].reshape(_RESAMPLES, -1)
    low, high = np.quantile(interquartile_mean(resampled), [0.025, 0.975])
    return float(low), float(high)


def leaderboard(jobs: Sequence[Job], rows: Sequence[Row]) -> list[dict[str, Any]]:
    """A board for the links, one for the networks, and one for all tasks.

    Each has the agents that apply to all its tasks, at each length of training. A run that failed
    counts as 0, so that failing is never better than doing badly.
    """

    def key(row: Row) -> tuple[Any, ...]:
        return row["scenario"], row["agent"], row["steps"], row["seed"]

    found = {key(row): row for row in rows}
    planned = [job.columns() for job in jobs]
    runs = [found.get(key(run), run | {"score": 0.0, "gap": None}) for run in planned]
    boards = {
        "links": [run for run in runs if "links" not in run],
        "networks": [run for run in runs if "links" in run],
    }
    if all(boards.values()):
        boards["all"] = runs
    lines = []
    for board, on_it in boards.items():
        tasks = len({run["scenario"] for run in on_it})
        entries = [grouped(entry, ["scenario"]) for entry in grouped(on_it, ["agent", "steps"])]
        complete = [_line(board, entry) for entry in entries if len(entry) == tasks]
        complete.sort(key=lambda line: -round(line["score"], 9))
        lines += [line | {"rank": rank} for rank, line in enumerate(complete, 1)]
    return lines


def _line(board: str, by_task: list[list[Row]]) -> dict[str, Any]:
    scores = np.array([[run["score"] for run in seeds] for seeds in by_task])
    runs, (low, high) = [run for seeds in by_task for run in seeds], stratified_interval(scores)
    return {
        "board": board,
        "agent": runs[0]["agent"],
        "steps": runs[0]["steps"],
        "score": float(interquartile_mean(scores.ravel())),
        "score_low": low,
        "score_high": high,
        "worst_score": float(scores.min()),
        "tasks": scores.shape[0],
        "tasks_with_bound": sum(any(r.get("optimum_is_bound") for r in rs) for rs in by_task),
        "seeds": scores.shape[1],
        "over_budget": sum(not run.get("feasible", True) for run in runs),
        "not_settled": sum(not run.get("settled", True) for run in runs),
        "failed": sum("cost" not in run for run in runs),
    }


def board_title(lines: Sequence[Row]) -> str:
    first, bounds = lines[0], max(line["tasks_with_bound"] for line in lines)
    tasks = f"{first['tasks']} task(s)" + f", {bounds} from a bound" * bool(bounds)
    return f"{first['board'].capitalize()}: {tasks}, {first['seeds']} seed(s)"


def board_cells(lines: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    rows = []
    for line in lines:
        ends = [f"{line[end]:.4f}" for end in ("score_low", "score_high") if line[end] is not None]
        kinds = ("over_budget", "not_settled", "failed")
        faults = [f"{line[kind]} {kind.replace('_', ' ')}" for kind in kinds if line[kind]]
        figures = [f"{line['score']:.4f}", " to ".join(ends), f"{line['worst_score']:.3f}"]
        rows.append([line["agent"], _steps(line), *figures, ", ".join(faults)])
    return ["agent", "steps", "IQM score", "95% interval", "worst run", "note"], rows


def gap_cells(summary: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    """Each task's median gap, for each agent at its longest training."""
    longest = {}
    for line in sorted(summary, key=lambda line: line["steps"] or 0):
        longest[line["scenario"], line["agent"]] = line
    agents, rows = list(dict.fromkeys(line["agent"] for line in summary)), []
    for first, *_ in grouped(summary, ["scenario"]):
        lines = [longest.get((first["scenario"], agent)) for agent in agents]
        gaps = ["" if line is None else _marked_gap(line) for line in lines]
        rows.append([first["scenario"] + " (from a bound)" * first["optimum_is_bound"], *gaps])
    unsettled = ", ? not settled" * (not all(line["settled"] for line in longest.values()))
    return [f"median gap (~ simulated, ! over budget{unsettled})", *agents], rows


def _marked_gap(line: Row) -> str:
    marks = "!" * (not line["feasible"]) + "?" * (not line["settled"])
    return "~" * (not line["exact"]) + percent(line["gap_median"]) + marks


def _steps(line: Row) -> str:
    return "" if line["steps"] is None else f"{line['steps']:,}"
