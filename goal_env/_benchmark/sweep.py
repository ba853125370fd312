"""Seeing a list of jobs through: skip what is stored, run the rest, keep each as it finishes."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass

from goal_env._benchmark.cluster import SchedulerLost, run_on_cluster
from goal_env._benchmark.jobs import Job, Outcome, Result, row_of
from goal_env._benchmark.local import run_locally, usable_workers
from goal_env._benchmark.store import Store
from goal_env._benchmark.summary import with_failed_seeds
from goal_env._progress import progress
from goal_env._text import counted, gap_text
from goal_env._types import Record

_SCORING_STEPS = 100_000  # One score takes about as long as this many steps of training.


@dataclass(frozen=True)
class Sweep:
    """This holds a sweep's results in the order of its jobs, whatever order they finished in."""

    done: list[tuple[Job, Result]]
    failures: list[str]
    #: The runs that have no result, with only the columns that say which they are.
    failed: list[Record]
    #: Why the sweep ended before all its runs had, if it did.
    cut_short: str | None = None

    def rows(self) -> list[Record]:
        """Return a row for each finished run."""
        return with_failed_seeds((row_of(job, result) for job, result in self.done), self.failed)

    def curve_rows(self) -> list[Record]:
        """Return a row for each point of each run's learning curve."""
        return [job.columns() | point for job, result in self.done for point in result.curve]


def sweep(
    jobs: Sequence[Job],
    say: Callable[[str], None],
    store: Store | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Run the jobs that are not yet in the store, and tell of each through `say` as it ends.

    They run on the Dask cluster at the address `scheduler`, or else in local processes.
    """
    results = store.finished(jobs) if store else {}
    unfinished: dict[str, list[Job]] = {}  # This has the jobs that each piece of work serves.
    for job in jobs:
        if job.key not in results:
            unfinished.setdefault(job.work, []).append(job)
    failures: list[str] = []
    cut_short = None
    effort = {work: _SCORING_STEPS + (served[0].steps or 0) for work, served in unfinished.items()}
    if unfinished and store:
        store.check_writable(len(jobs) - len(results))
    if results:
        say(f"{len(results)} of {len(jobs)} runs are already finished")

    def record(work: str, outcome: Outcome) -> None:
        for job in unfinished.pop(work):
            if isinstance(outcome, str):
                failures.append(f"{job}: {outcome}")
                news = f"FAILED: {outcome}"
            else:
                if store:
                    store.add(job, outcome)
                results[job.key] = outcome
                news = f"gap {gap_text(asdict(outcome.report))}, {outcome.seconds:.1f} s"
            say(f"[{len(results) + len(failures)}/{len(jobs)}] {job}: {news}")
        progress(1 - sum(map(effort.__getitem__, unfinished)) / sum(effort.values()))

    for job in jobs:
        # A stored run serves the other seeds, unless it is too old to say where its gap comes from.
        stored = results.get(job.key)
        if job.work in unfinished and stored and stored.report.lost_to_actions is not None:
            record(job.work, stored)
    if pending := [served[0] for served in unfinished.values()]:
        workers = min(usable_workers(workers), len(pending))
        news = f"{counted(len(pending), 'run')} on {scheduler or counted(workers, 'process')}"
        if training := sum(job.steps is not None for job in pending):
            news += f"; {training} of them train, which takes a while"
        if sharing := sum(map(len, unfinished.values())) - len(pending):
            news += f"; {sharing} more will share their results"
        say(news)
        running = run_on_cluster(pending, scheduler) if scheduler else run_locally(pending, workers)
        try:
            with closing(running):
                for job, outcome in running:
                    record(job.work, outcome)
        except KeyboardInterrupt:
            if store:
                say(f"the finished runs are kept in {store.folder}: run the same again to resume")
            else:
                say("nothing was kept: a sweep can resume if it is given a folder, by --out")
            raise
        except SchedulerLost as error:
            cut_short = f"{error}, with {len(jobs) - len(results)} of {len(jobs)} runs unfinished"
    done = [(job, results[job.key]) for job in jobs if job.key in results]
    for job, result in done:
        for message in result.warnings:
            warnings.warn(f"{job}: {message}", stacklevel=2)
    failed = [job.columns() for job in jobs if job.key not in results]
    return Sweep(done, failures, failed, cut_short)
