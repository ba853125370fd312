"""Seeing a list of jobs through: skip what is stored, run the rest, keep each as it finishes."""

import functools
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from goal_env._benchmark.dependencies import fingerprint
from goal_env._benchmark.executors import cores, outcomes
from goal_env._benchmark.jobs import Job
from goal_env._benchmark.runs import Outcome, Result
from goal_env._benchmark.store import Store
from goal_env._evaluation.report import Report, report_columns
from goal_env._support.progress import progress, say
from goal_env._support.text import counted, gap_text
from goal_env._support.types import Record

_SCORING_STEPS = 100_000  # One score takes about as long as this many steps of training.
# A failed run has no figures. Its flags are False, so that their columns can still select rows.
_NO_REPORT = {
    field.name: False if field.type == "bool" else None
    for field in fields(Report)
    if field.default_factory is not dict
}


@dataclass(frozen=True)
class Sweep:
    """A sweep's jobs with their outcomes, in the order of the jobs."""

    runs: list[tuple[Job, Outcome]]

    @property
    def done(self) -> list[tuple[Job, Result]]:
        """The runs that finished."""
        return [(job, outcome) for job, outcome in self.runs if isinstance(outcome, Result)]

    @property
    def failures(self) -> list[str]:
        """A line for each of the others, which says why."""
        return [f"{job}: {outcome}" for job, outcome in self.runs if isinstance(outcome, str)]

    def rows(self) -> list[Record]:
        """Return a row for each run. One that failed has `failed`, its `error`, and no figures."""
        rows = []
        for job, outcome in self.runs:
            if isinstance(outcome, str):
                rows.append(job.columns() | _NO_REPORT | {"failed": True, "error": outcome})
            else:
                rows.append(job.columns() | report_columns(outcome.report) | {"failed": False})
        return rows

    def online_rows(self) -> list[Record]:
        """Return a row for each recorded step of each online run, and one for a run that failed."""
        rows = []
        for (job, outcome), row in zip(self.runs, self.rows(), strict=True):
            if isinstance(outcome, str):
                rows.append(row | {"step": job.steps})
            else:
                rows += [job.columns() | point | {"failed": False} for point in outcome.curve]
        return rows

    def curve_rows(self) -> list[Record]:
        """Return a row for each point of each run's learning curve."""
        return [job.columns() | point for job, result in self.done for point in result.curve]


def sweep(
    jobs: Sequence[Job], store: Store | None, workers: int | None, scheduler: str | None
) -> Sweep:
    """Run the jobs that are not yet in the store, and tell of each as it ends.

    They run on the Dask cluster at the address `scheduler`, or else in local processes.
    """
    results: dict[str, Outcome] = dict(store.finished(jobs) if store else {})
    unfinished: dict[str, list[Job]] = {}  # This has the jobs that each piece of work serves.
    for job in jobs:
        if job.key not in results:
            unfinished.setdefault(job.work, []).append(job)
    effort = {work: _SCORING_STEPS + (served[0].steps or 0) for work, served in unfinished.items()}
    if unfinished and store:
        store.check_writable(len(jobs) - len(results))
    if results:
        say(f"{len(results)} of {len(jobs)} runs are already finished")

    def record(work: str, outcome: Outcome) -> None:
        for job in unfinished.pop(work):
            results[job.key], news = outcome, f"FAILED: {outcome}"
            if isinstance(outcome, Result):
                if store:
                    store.add(job, outcome)
                news = f"gap {gap_text(asdict(outcome.report))}, {outcome.seconds:.1f} s"
            say(f"[{len(results)}/{len(jobs)}] {job}: {news}")
        progress(1 - sum(map(effort.__getitem__, unfinished)) / sum(effort.values()))

    for job in jobs:
        # A stored run serves the other seeds, unless it is too old to say where its gap comes from.
        stored = results.get(job.key)
        if (
            job.work in unfinished
            and isinstance(stored, Result)
            and stored.report.lost_to_actions is not None
        ):
            record(job.work, stored)
    if pending := [served[0] for served in unfinished.values()]:
        workers = min(workers or cores(), len(pending))
        news = f"{counted(len(pending), 'run')} on {scheduler or counted(workers, 'process')}"
        if training := sum(job.steps is not None for job in pending):
            news += f"; {training} of them train, which takes a while"
        if sharing := sum(map(len, unfinished.values())) - len(pending):
            news += f"; {sharing} more will share their results"
        say(news)
        here = functools.cache(fingerprint)
        try:
            with closing(outcomes(pending, workers, scheduler)) as running:
                for job, outcome in running:
                    record(job.work, _other_copy(outcome, here, bool(scheduler)) or outcome)
        except KeyboardInterrupt:
            if store:
                say(f"the finished runs are kept in {store.folder}: run the same again to resume")
            else:
                say("nothing was kept: a sweep can resume if it is given a folder, by --out")
            raise
    found = Sweep([(job, results[job.key]) for job in jobs])
    for job, result in found.done:
        for message in result.warnings:
            warnings.warn(f"{job}: {message}", stacklevel=2)
    return found


def _other_copy(outcome: Outcome, here: Callable[[str], str | None], is_remote: bool) -> str | None:
    """Return why a run does not count, if it used another version of a file than the others did.

    On this machine only code is compared, since a run may well write what the next one reads.
    """
    for name, used in {} if isinstance(outcome, str) else outcome.dependencies.items():
        kind, _, path = name.partition(" ")
        is_data_there = is_remote and kind == "file" and not Path(path).is_absolute()
        if (path.endswith(".py") or is_data_there) and here(name) not in (None, used):
            return f"the {name} was edited during the sweep, or the worker has another copy of it"
    return None
