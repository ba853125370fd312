"""The leaderboards, which rank agents by the interquartile mean of their charged gaps.

That mean and its stratified bootstrap interval are as in Agarwal et al., "Deep Reinforcement
Learning at the Edge of the Statistical Precipice" (2021). A *run* here is a row of results.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import ndtr, stdtrit

from goal_env._benchmark.jobs import case_name
from goal_env._benchmark.summary import CASE, FEWEST_SEEDS, Row, finished, grouped, is_network
from goal_env._support.types import Array, Record
from goal_env._tasks.catalogue import GROUPS

#: The columns of a board's line that count its runs at fault.
FAULTS = ("over_budget", "not_settled", "failed")
#: Each of these boards is over the tasks of two others.
JOINED = {
    "all": ("links", "networks"),
    "variations": ("variation links", "variation networks"),
    "models": ("single models", "networks of models"),
    "hidden": ("hidden fields", "networks with hidden fields"),
    "exploration": ("exploration tasks", "exploration networks"),
    "durations": ("steps that take time", "networks that take time"),
    "all online": ("online", "online networks"),
}
_RESAMPLES = 10_000


def by_board(runs: Iterable[Row]) -> dict[str, list[Row]]:
    """Split runs by the group and the kind of their tasks. A model of a user's counts as a link."""
    boards: dict[str, list[Row]] = {name: [] for pair in JOINED.values() for name in pair}
    for run in runs:
        group = next((k for k in JOINED if run["scenario"] in GROUPS.get(k, ())), "all")
        group = "all online" if "step" in run else group
        boards[JOINED[group][is_network(run)]].append(run)
    return {name: own for name, own in boards.items() if own}


def ranking_gap(run: Row) -> float:
    """Return a run's charged gap, or infinity if it failed, which ranks it below any other."""
    return math.inf if run["failed"] else run["charged_gap"]


def board_lines(runs: Sequence[Row]) -> list[Record]:
    """Return a line for each board, agent and length of training, the best of each board first.

    A board has the agents with a run on each of its tasks.
    """
    parts, lines = by_board(runs), []
    for joined, pair in JOINED.items():
        boards = {name: parts[name] for name in pair if name in parts}
        if len(boards) > 1:
            boards[joined] = [run for name in pair for run in parts[name]]
        for board, own in boards.items():
            tasks = len(grouped(own, CASE))
            entries = (grouped(entry, CASE) for entry in grouped(own, ["agent", "steps"]))
            complete = [_line(board, entry) for entry in entries if len(entry) == tasks]
            complete.sort(key=_standing)
            lines += [line | {"rank": rank} for rank, line in enumerate(complete, 1)]
    return lines


def _standing(line: Row) -> tuple[float, ...]:
    """Gaps that differ only by rounding tie. Fewer bad runs then win, and then the worst task."""
    bad_runs = line["failed"] + line["over_budget"]
    return round(line["gap"], 9), bad_runs, round(line["worst_gap"], 9)


def seed_table(by_task: Sequence[Sequence[Row]]) -> list[list[Row]]:
    """Return one agent's runs by task and seed.

    A seed that it has on one task and lacks on another counts as a run that failed.
    """
    seeds = sorted({run["seed"] for task in by_task for run in task})
    found = [{run["seed"]: run for run in task} for task in by_task]
    return [[task.get(seed, {"failed": True}) for seed in seeds] for task in found]


def _line(board: str, by_task: list[list[Row]]) -> Record:
    """Return the line of one agent at one length of training, from its runs on each task."""
    table = seed_table(by_task)
    runs = [run for task in table for run in task]
    gaps = np.array([[ranking_gap(run) for run in task] for task in table])
    medians = np.median(gaps, axis=1)
    worst = by_task[medians.argmax()][0]
    has_twin = sum(task[0]["scenario"] == worst["scenario"] for task in by_task) > 1
    low, high = stratified_interval(gaps, np.array([_shared_error(task) for task in table]))
    mean = float(interquartile_mean(gaps.ravel()))
    line = {
        "board": board,
        "agent": worst["agent"],
        "steps": worst["steps"],
        "charged_gap": mean,
        "gap": mean,
        "gap_low": low,
        "gap_high": high,
        "worst_task": case_name(worst) if has_twin else worst["scenario"],
        "worst_gap": float(medians.max()),
    }
    if all("score" in run for run in finished(runs)):
        scores = np.array([[run.get("score", 0.0) for run in task] for task in table])
        line["score"] = float(interquartile_mean(scores.ravel()))
        line["score_low"], line["score_high"] = stratified_interval(scores)
        line["worst_score"] = float(scores.min())
    return line | {
        "tasks": len(table),
        "tasks_with_bound": sum(any(run.get("optimum_is_bound") for run in t) for t in table),
        "seeds": len(table[0]),
        "over_budget": sum(not run["feasible"] for run in finished(runs)),
        "overspent": max((run["overspent"] for run in finished(runs)), default=0.0),
        "forbidden": max((run["forbidden"] for run in finished(runs)), default=0.0),
        "not_settled": sum(not run["settled"] for run in finished(runs)),
        "failed": len(runs) - len(finished(runs)),
    }


def _shared_error(runs: Sequence[Row]) -> float:
    """Return the standard error of the one simulation that all these seeds share, or else 0.

    An agent without randomness is scored once, so its seeds' spread shows none of that noise.
    """
    interval = runs[0].get("gap_interval")
    if not interval or len(set(map(ranking_gap, runs))) > 1 or math.isinf(ranking_gap(runs[0])):
        return 0.0
    return (interval[1] - interval[0]) / (2 * 1.96)


def interquartile_mean(values: Array) -> Array:
    """Return the mean along the last axis, leaving out the lowest and the highest quarter."""
    cut = values.shape[-1] // 4
    return np.sort(values, axis=-1)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def stratified_interval(
    values: Array, errors: Array | None = None
) -> tuple[float, float] | tuple[None, None]:
    """Return a 95% interval of the interquartile mean, by drawing each task's seeds anew.

    `values` is indexed [task, seed]. `errors` has for each task the standard error of a noise that
    all its seeds share. Too few seeds give no interval.

    A bootstrap over a few seeds is too narrow, so its percentiles are expanded to Student's, as in
    Hesterberg, "What Teachers Should Know About the Bootstrap" (2015). The degrees of freedom are
    those of one task, since a single one may make all the spread.
    """
    tasks, seeds = values.shape
    if seeds < FEWEST_SEEDS:
        return None, None
    random = np.random.default_rng(0)
    draws = random.integers(seeds, size=(_RESAMPLES, tasks, seeds))
    resampled = np.sort(values)[np.arange(tasks)[:, None], draws]
    deviations = math.sqrt(seeds / (seeds - 1)) * stdtrit(seeds - 1, 0.975)
    if errors is not None:
        errors = errors * 1.96 / deviations  # These are known, so they need no expanding.
        noise = errors[:, None] * random.standard_normal((_RESAMPLES, tasks, 1))
        resampled = np.maximum(resampled + noise, np.minimum(resampled, 0))
    means = interquartile_mean(resampled.reshape(_RESAMPLES, -1))
    tail = ndtr(-deviations)
    # Nothing can be interpolated beside an infinite mean.
    low, high = np.quantile(
        means, [tail, 1 - tail], method="linear" if np.isfinite(means).all() else "nearest"
    )
    return float(low), float(high)
