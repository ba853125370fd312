"""Where runs are done: on this machine or on a Dask cluster, through `concurrent.futures`."""

import logging
import os
import sys
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from goal_env._benchmark.by_value import packed
from goal_env._benchmark.dependencies import users_modules
from goal_env._benchmark.jobs import Job
from goal_env._benchmark.runs import Outcome
from goal_env._benchmark.worker import Parcel, Workers, run_alone
from goal_env._support.errors import InputError, describe, missing_extra

_CONNECT_SECONDS = 10


def cores() -> int:
    """Count the cores that this process may use. A batch system may allow it only some."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def outcomes(
    jobs: Sequence[Job], workers: int, scheduler: str | None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome, as it finishes. Closing the iterator stops the runs."""
    with ExitStack() as stack:
        if scheduler:
            client = _connect(scheduler, stack)
            executor: Executor = client.get_executor(pure=False)
            run: Callable[[Parcel], Outcome] = run_alone
        else:
            executor = ThreadPoolExecutor(workers)
            stack.callback(executor.shutdown, cancel_futures=True)
            run = stack.enter_context(closing(Workers())).run
        parcels = _parcels(jobs, sends_sources=bool(scheduler))
        pending = {
            executor.submit(run, parcel): job for job, parcel in zip(jobs, parcels, strict=True)
        }
        while pending:
            done, _ = wait(pending, 1, FIRST_COMPLETED)
            is_lost = scheduler and client.status != "running"
            for future in list(pending) if is_lost else done:
                try:
                    outcome = future.result(0)
                except Exception as error:  # The cluster has failed, and not the run.
                    outcome = (
                        f"the Dask cluster at {scheduler} stopped answering: {describe(error)}"
                    )
                yield pending.pop(future), outcome


def _parcels(jobs: Sequence[Job], *, sends_sources: bool) -> Iterator[Parcel]:
    """Yield what a worker needs for each job. Those that differ only in their seeds share much."""
    modules = users_modules() if sends_sources else {}
    files = (x.__file__ for x in modules.values() if x.__file__ and not x.__package__)
    sources = {file: Path(file).read_bytes() for file in files if Path(file).is_file()}
    contents: dict[tuple[int, int], bytes] = {}
    for job in jobs:
        if (key := (id(job.agent), id(job.problem))) not in contents:
            contents[key] = packed((job.agent, job.problem))
        # What is passed in Python is all in the pickle. What is named is imported from its files.
        needed = sources if job.agent.package and job.agent.source else {}
        where = str(Path.cwd()), list(map(str, sys.path)), needed
        yield Parcel(contents[key], job.seed, job.steps, job.curve, job.agent.package, *where)


def _connect(address: str, stack: ExitStack) -> Any:
    """Return a Dask client that logs nothing, since its account of a lost connection is long."""
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("cluster", "--scheduler") from None
    for logger in map(logging.getLogger, ("distributed", "distributed.client")):
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
    try:
        client = stack.enter_context(
            Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        )
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    if not client.nthreads():
        warnings.warn(f"the scheduler at {address} has no workers yet: waiting", stacklevel=2)
    return client
