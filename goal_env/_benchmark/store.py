"""The finished runs of a sweep, one file each, so that the sweep can resume."""

import hashlib
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path

from filelock import FileLock, Timeout

from goal_env._benchmark.jobs import Job, Result
from goal_env._compat import upgraded_result
from goal_env._core.load import load_problem
from goal_env._core.problem import FIGURES
from goal_env._errors import InputError, listing
from goal_env._evaluation.report import Report
from goal_env._experiments import versions
from goal_env._storage.records import check_free, read_record, to_json, write_atomically
from goal_env._text import counted
from goal_env._types import Record

FORMAT_VERSION = 1
_MARKER = "goal-env-benchmark.txt"  # Without it, files in the folder are somebody else's.
_SUPERSEDED = "superseded"
_NUMBER = int | float
# A stored run must have these fields, of these types.
_FIELDS = {
    "key": str,
    "run": dict,
    "curve": list,
    "seconds": _NUMBER,
    "versions": dict,
    "warnings": list,
    "gap": _NUMBER | None,
    **dict.fromkeys(("resource", "reconstruction_error"), _NUMBER | None),
    **dict.fromkeys(("cost", "optimum"), _NUMBER),
    **dict.fromkeys(("feasible", "exact"), bool),
    **{f"{figure}_interval": list | None for figure in FIGURES},
}


class Store:
    """A store has `runs/KEY.json` for each run, and `scenarios/DIGEST.json` for what it ran on.

    A run whose agent has since changed its code or its settings moves to `superseded/`.
    """

    def __init__(self, folder: Path, *, writable: bool) -> None:
        self.folder = folder
        self.writable = writable

    def check_writable(self, runs: int) -> None:
        """Refuse a read-only folder, given that so many runs are still to do."""
        if not self.writable:
            raise InputError(
                f"{self.folder} is read-only, with {counted(runs, 'run')} still to do: "
                "copy it to where you can write"
            )

    def finished(self, jobs: Sequence[Job]) -> dict[str, Result]:
        """Return the stored results by key, after setting aside those of agents that changed.

        A sweep may add to a folder, and may leave agents out. Of the agents that it has, it must
        include all the stored runs.
        """
        by_key = {job.key: job for job in jobs}
        by_agent = {job.agent.name: job for job in jobs}
        results: dict[str, Result] = {}
        outdated: dict[str, list[Path]] = {}  # The keys say what has changed.
        left_out: set[str] = set()
        for path in sorted(self.folder.glob("runs/[!.]*.json")):
            try:
                record = read_record(path, FORMAT_VERSION, _FIELDS)
                result = _stored_result(record)
                agent = str(record["run"]["agent"])
            except InputError as error:
                raise InputError(f"{error}. Move the file away to do that run again") from None
            except (KeyError, TypeError):
                raise InputError(f"{path}: damaged. Move it away to do that run again") from None
            if agent not in by_agent:
                left_out.add(agent)
                continue
            job = by_key.get(record["key"]) or self._renamed(record, jobs)
            if change := _change_of_agent(record, job or by_agent[agent]):
                outdated.setdefault(change, []).append(path)
            elif job is None:
                raise InputError(
                    f"{self.folder} holds results from other settings: "
                    f"{_mismatch(record['run'], jobs)}, or choose another --out"
                )
            if job is not None and not (change and self.writable):
                results[job.key] = result
        for change, paths in outdated.items():
            self._set_aside(change, paths)
        if left_out:
            warnings.warn(
                f"the runs of {listing(sorted(left_out))} stay in {self.folder}, but this command "
                "leaves them out of the tables",
                stacklevel=2,
            )
        if len(results) < len(by_key) and any(r.versions != versions() for r in results.values()):
            warnings.warn(
                f"some runs in {self.folder} used other versions of the libraries than those "
                "here; each file in runs/ names its own",
                stacklevel=2,
            )
        return results

    def _renamed(self, record: Record, jobs: Sequence[Job]) -> Job | None:
        """Return the job of a run of release 3, whose keys left out what a model's states are."""
        for job in jobs:
            if job.key_with(job.problem.digest()) == record["key"] and "scenario_file" in record:
                stored = load_problem(self.folder / record["scenario_file"])
                if stored == job.problem:
                    # Its workers got the states as the file has them, which may be as text.
                    is_whole = stored.definition.states == job.problem.definition.states
                    is_whole &= stored.identity() == job.problem.identity()
                    record |= {"key": job.key, "had_other_states": not is_whole}
                    return job
        return None

    def _set_aside(self, change: str, paths: Sequence[Path]) -> None:
        """Move outdated runs, each to a name of its own. A read-only folder is shown as it is."""
        aside = self.folder / _SUPERSEDED
        consequence = "the folder is read-only, so the old runs are shown"
        if self.writable:
            consequence = f"they move to {aside}, and the agent runs again"
            aside.mkdir(exist_ok=True)
            for path in paths:
                version = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
                path.replace(aside / f"{path.stem}-{version}.json")
        warnings.warn(
            f"{change} since {len(paths)} of its runs in {self.folder} were stored: {consequence}",
            stacklevel=3,
        )

    def add(self, job: Job, result: Result) -> None:
        """Store a finished run, and the scenario that it ran on if that is new."""
        scenario = self.folder / "scenarios" / f"{job.problem.identity()[:24]}.json"
        if not scenario.exists():
            job.problem.save(scenario)
        record = asdict(result)
        report = record.pop("report")
        head = {"format_version": FORMAT_VERSION, "key": job.key, "run": job.columns()}
        head["scenario_file"] = f"scenarios/{scenario.name}"
        head |= _code_digests(job) | {"settings": job.settings}
        write_atomically(self.folder / "runs" / f"{job.key}.json", to_json(head | report | record))


def _code_digests(job: Job) -> dict[str, str]:
    """Return the digests of a user's agent, under the names that they are stored by."""
    if job.code is None:
        return {}
    return {"agent_sha256": job.code.module_sha256, "code_sha256": job.code.sha256}


def _change_of_agent(record: Record, job: Job) -> str | None:
    """Say how the job's agent differs from a stored run's. What was not stored counts as equal."""
    name = job.agent.name
    digests = _code_digests(job)
    if record.get("agent_sha256") not in (None, digests.get("agent_sha256")):
        return f"the {'file' if job.agent.made_by is None else 'factory'} of {name} has changed"
    if record.get("code_sha256") not in (None, digests.get("code_sha256")):
        return f"a file that {name} imports has changed"
    if record.get("had_other_states") and job.code is not None:
        return f"the states that {name} is given have changed, from text to your own classes,"
    stored = record.get("settings")
    if record["key"] != job.key or not isinstance(stored, dict):
        return None
    changed = [key for key, value in job.settings.items() if stored.get(key, value) != value]
    return f"the settings of {name} have changed ({', '.join(changed)})" if changed else None


def _mismatch(run: Record, jobs: Sequence[Job]) -> str:
    """Say why a stored run is none of the jobs, and what would make it one."""
    asked = [job.columns() for job in jobs]
    differences = (
        [key for key in columns | run if columns.get(key) != run.get(key)] for columns in asked
    )
    if not (keys := min(differences, key=len)):
        return f"the matrices or labels of {run['scenario']} have changed since. Change them back"
    values = (f"{key} {'unset' if run.get(key) is None else run[key]}" for key in keys)
    return f"one has {', '.join(values)}, which this command leaves out. Include it"


def _stored_result(record: Record) -> Result:
    """Return the result that a run's file holds."""

    # JSON has null for an infinity. Adding 0 raises `TypeError` if a field is not a number.
    def gap(point: Record) -> Record:
        return {"gap": math.inf if point["gap"] is None else point["gap"] + 0.0}

    def interval(low: float | None, high: float | None) -> tuple[float, float]:
        return -math.inf if low is None else low, math.inf if high is None else high

    record = upgraded_result(record)
    report = {field.name: record[field.name] for field in fields(Report)} | gap(record)
    report = {key: interval(*v) if isinstance(v, list) else v for key, v in report.items()}
    named = dict(report["resource_intervals"]).items()
    report["resource_intervals"] = {name: interval(*ends) for name, ends in named}
    curve = [point | gap(point) | {"steps": point["steps"] + 0} for point in record["curve"]]
    return Result(
        Report(**report), curve, *(record[k] for k in ("seconds", "versions", "warnings"))
    )


@contextmanager
def open_store(folder: Path, outputs: Sequence[str]) -> Iterator[Store]:
    """Hold a results folder, in which files named like `outputs` will be written.

    The lock goes when its process does. A read-only folder needs none, and is only read.
    """
    marker = folder / _MARKER
    if not marker.exists():
        check_free(folder, "runs/*", *outputs)
        folder.mkdir(parents=True, exist_ok=True)
        marker.write_text("This folder holds the results of goal-env benchmark.\n")
    lock = FileLock(folder / ".lock")
    written = (folder, folder / "runs", Path(lock.lock_file))
    if not all(os.access(path, os.W_OK) for path in written if path.exists()):
        yield Store(folder, writable=False)
        return
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"another benchmark is writing to {folder}") from None
    except NotImplementedError:
        pass  # Some cluster file systems have no locks. Writes are still atomic there.
    try:
        yield Store(folder, writable=True)
    finally:
        lock.release()
