"""Seeing a list of jobs through: skip what is stored, run the rest, keep each as it finishes."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from typing import Any

from goal_env._benchmark.cluster import SchedulerLost, run_on_cluster
from goal_env._benchmark.jobs import Job, Outcome, Result, row_of
from goal_env._benchmark.local import run_locally, usable_workers
from goal_env._benchmark.store import Store
from goal_env._progress import progress
from goal_env._text import gap_text

_SCORING_STEPS = 100_000  # about as many training steps take as long as one score


@dataclass(frozen=True)
class Sweep:
    """Results in the order of the jobs, whatever order they finished in."""

    done: list[tuple[Job, Result]]
    failures: list[str]
    #: Why the sweep ended before all its runs had, if it did.
    cut_short: str | None = None

    def rows(self) -> list[dict[str, Any]]:
        return [row_of(job, result) for job, result in self.done]

    def curve_rows(self) -> list[dict[str, Any]]:
        return [job.columns() | point for job, result in self.done for point in result.curve]


def sweep(
    jobs: Sequence[Job],
    say: Callable[[str], None],
    store: Store | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    results = store.finished(jobs) if store else {}
    pending = [job for job in jobs if job.key not in results]
    failures: list[str] = []
    cut_short = None
    work = {job.key: _SCORING_STEPS + (job.steps or 0) for job in pending}
    left = set(work)
    if pending and store:
        store.check_writable(len(pending))
    if results:
        say(f"{len(results)} of {len(jobs)} runs are already finished")

    def record(job: Job, outcome: Outcome) -> None:
        if isinstance(outcome, str):
            failures.append(f"{job}: {outcome}")
            news = f"FAILED: {outcome}"
        else:
            if store:
                store.add(job, outcome)
            results[job.key] = outcome
            news = f"gap {gap_text(asdict(outcome.report))}, {outcome.seconds:.1f} s"
        say(f"[{len(results) + len(failures)}/{len(jobs)}] {job}: {news}")
        left.remove(job.key)
        progress(1 - sum(map(work.__getitem__, left)) / sum(work.values()))

    if pending:
        workers = min(usable_workers(workers), len(pending))
        training = sum(job.steps is not None for job in pending)
        say(
            f"{len(pending)} run(s) on {scheduler or f'{workers} process(es)'}"
            + (f"; {training} of them train, which takes a while" if training else "")
        )
        running = run_on_cluster(pending, scheduler) if scheduler else run_locally(pending, workers)
        try:
            with closing(running):
                for job, outcome in running:
                    record(job, outcome)
        except SchedulerLost as error:
            cut_short = f"{error}, with {len(jobs) - len(results)} of {len(jobs)} runs unfinished"
    done = [(job, results[job.key]) for job in jobs if job.key in results]
    for job, result in done:
        for message in result.warnings:
            warnings.warn(f"{job}: {message}", stacklevel=2)
    return Sweep(done, failures, cut_short)
