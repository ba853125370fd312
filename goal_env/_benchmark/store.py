"""The finished runs of a sweep, one file each, so that the sweep can resume."""

import functools
import hashlib
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, fields, replace
from pathlib import Path

import numpy as np

from goal_env._benchmark.dependencies import fingerprint
from goal_env._benchmark.jobs import Job
from goal_env._benchmark.runs import Result
from goal_env._core.load import save_problem
from goal_env._core.problem import FIGURES
from goal_env._evaluation.report import Report, charged
from goal_env._storage.records import check_free, read_record, to_json, write_atomically
from goal_env._support.errors import InputError, listing
from goal_env._support.run_defaults import versions
from goal_env._support.text import counted
from goal_env._support.types import Record

FORMAT_VERSION = 2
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

    A run whose code, settings or dependencies have since changed moves to `superseded/`.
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
        results: dict[str, Result] = {}
        outdated: dict[str, list[Path]] = {}  # The keys say what has changed.
        by_agent: dict[str, list[Job]] = {}
        for one in jobs:
            by_agent.setdefault(one.agent.name, []).append(one)
        left_out, now = set(), functools.cache(fingerprint)
        for path in sorted(self.folder.glob("runs/[!.]*.json")):
            try:
                record = read_record(path, FORMAT_VERSION, _FIELDS)
                if record["format_version"] != FORMAT_VERSION:
                    from goal_env._saved.legacy import upgrade_result

                    upgrade_result(record, self.folder, jobs)
                result, agent = _stored_result(record), str(record["run"]["agent"])
            except InputError as error:
                raise InputError(f"{error}. Move the file away to do that run again") from None
            except (KeyError, TypeError, ValueError):
                raise InputError(f"{path}: damaged. Move it away to do that run again") from None
            job = by_key.get(record["key"])
            if not (own := by_agent.get(agent)):
                left_out.add(agent)
            elif change := _change(record, job or own[0], now):
                outdated.setdefault(f"{change} of {agent}", []).append(path)
            elif job is None:
                raise InputError(
                    f"{self.folder} holds results from other settings: "
                    f"{_mismatch(record['run'], jobs)}, or choose another --out"
                )
            else:
                results[job.key] = result if "charged_gap" in record else _charged(result, job)
        for change, paths in outdated.items():
            self.check_writable(len(paths))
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

    def _set_aside(self, change: str, paths: Sequence[Path]) -> None:
        """Move outdated runs, each to a name of its own."""
        (aside := self.folder / _SUPERSEDED).mkdir(exist_ok=True)
        for path in paths:
            version = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
            path.replace(aside / f"{path.stem}-{version}.json")
        warnings.warn(
            f"{change} has changed since {len(paths)} of its runs were stored: they move to "
            f"{aside}, and the agent runs again",
            stacklevel=3,
        )

    def add(self, job: Job, result: Result) -> None:
        """Store a finished run, and the scenario that it ran on if that is new."""
        scenario = self.folder / "scenarios" / f"{job.problem.identity()[:24]}.json"
        if not scenario.exists():
            save_problem(job.problem, scenario)
        record = asdict(result)
        report = record.pop("report")
        head = {"format_version": FORMAT_VERSION, "key": job.key, "run": job.columns()}
        head["scenario_file"] = f"scenarios/{scenario.name}"
        head["settings"] = job.settings
        write_atomically(self.folder / "runs" / f"{job.key}.json", to_json(head | report | record))


def _change(record: Record, job: Job, now: Callable[[str], str | None]) -> str | None:
    """Name something that a stored run depended on, and that has changed since.

    `job` is the run's own, or if there is none, another of its agent.
    """
    for name, then in record["dependencies"].items():
        if now(name) != then:
            return f"the {name}"
    stored = record["settings"]
    if stored.get("code") != job.settings.get("code"):
        return "the code"
    changed = [key for key, value in job.settings.items() if stored.get(key, value) != value]
    return f"the setting {changed[0]}" if changed and record["key"] == job.key else None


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
        keys = "gap", *(point.keys() & {"charged_gap", "overspent"})
        return {key: math.inf if point[key] is None else point[key] + 0.0 for key in keys}

    def interval(low: float | None, high: float | None) -> tuple[float, float]:
        return -math.inf if low is None else low, math.inf if high is None else high

    report = {
        field.name: record[field.name] for field in fields(Report) if field.name in record
    } | gap(record)
    report = {key: interval(*v) if isinstance(v, list) else v for key, v in report.items()}
    named = dict(report.get("resource_intervals", {})).items()
    report["resource_intervals"] = {name: interval(*ends) for name, ends in named}
    curve = [point | gap(point) | {"steps": point["steps"] + 0} for point in record["curve"]]
    others = record["seconds"], record["warnings"], record["versions"], dict(record["dependencies"])
    return Result(Report(**report), curve, *others)


def _charged(result: Result, job: Job) -> Result:
    """Give a run that an earlier release stored its charged gap."""
    report, problem = result.report, job.problem
    if report.feasible or not report.settled:
        return result
    spent = [report.resources[name] for name in problem.constraints.budget_names]
    charges = charged(
        problem, problem.optimum(), report.cost, np.array(spent or [report.resource or 0.0])
    )
    return replace(result, report=replace(report, **charges))


@contextmanager
def open_store(folder: Path, outputs: Sequence[str]) -> Iterator[Store]:
    """Hold a results folder, in which files named like `outputs` will be written.

    The lock goes when its process does, on whichever machine. A read-only folder is only read.
    """
    marker = folder / _MARKER
    if not marker.exists():
        check_free(folder, "runs/*", *outputs)
        folder.mkdir(parents=True, exist_ok=True)
        marker.write_text("This folder holds the results of goal-env benchmark.\n")
    written = (folder, folder / "runs")
    with marker.open("ab" if os.access(marker, os.W_OK) else "rb") as file:
        if sys.platform != "win32":
            import fcntl

            # Some cluster file systems have no locks. Writes are still atomic there.
            with suppress(OSError):
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(f"another benchmark is writing to {folder}") from None
        yield Store(folder, writable=all(os.access(x, os.W_OK) for x in written if x.exists()))
