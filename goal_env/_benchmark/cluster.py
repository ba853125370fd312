"""Running jobs on a Dask cluster. Scenarios and results travel as messages, never as files."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from goal_env._benchmark.jobs import Job, Outcome, Parcel
from goal_env._errors import InputError, describe, missing_extra

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_DAEMON_FAULT = "daemonic processes are not allowed to have children"
_DAEMON_ADVICE = (
    ". Dask's workers may not start processes of their own unless you start them with "
    "--no-nanny, or with DASK_DISTRIBUTED__WORKER__DAEMON=False in their environment"
)


class SchedulerLost(Exception):
    """The scheduler stopped answering, so no more runs will finish."""


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome as it finishes. Dask moves a lost worker's job elsewhere."""
    with _connected(address) as client:
        try:
            _check_workers(client, address)
            _upload_agents(client, jobs)
            yield from _outcomes(client, jobs)
        except Exception as error:
            if _has_lost_scheduler(client, error):
                raise SchedulerLost(f"the Dask scheduler at {address} stopped answering") from None
            raise


@contextmanager
def _connected(address: str) -> Iterator[Client]:
    """Yield a client that logs nothing, since Dask's account of a lost connection is pages long."""
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("cluster", "--scheduler") from None
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        with client:
            yield client
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _has_lost_scheduler(client: Client, error: Exception) -> bool:
    """Return whether an error means that the scheduler can no longer be reached."""
    from distributed.comm import CommClosedError

    return client.status != "running" or isinstance(error, CommClosedError)


def _check_workers(client: Client, address: str) -> None:
    """Warn if the cluster has no workers, or has threads that will stand idle."""
    threads = client.nthreads()
    if not threads:
        warnings.warn(f"the scheduler at {address} has no workers yet: waiting", stacklevel=2)
    elif max(threads.values()) > 1:
        warnings.warn(
            "a worker does one run at a time, whatever its threads: for speed, start one "
            "worker for each core, with --nthreads 1",
            stacklevel=2,
        )


def _upload_agents(client: Client, jobs: Sequence[Job]) -> None:
    """Send the workers those files of users' agents that they could not import otherwise."""
    for path in _local_agent_files(jobs):
        try:
            client.upload_file(str(path))
        except Exception as error:  # The cluster imports the file, which may raise anything.
            raise InputError(f"the cluster cannot load {path}: {describe(error)}") from None


def _outcomes(client: Client, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
    """Submit all the jobs, and yield each with its outcome as it finishes."""
    from distributed import as_completed

    futures = {client.submit(Parcel.run, Parcel(job), pure=False): job for job in jobs}
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:
            if _has_lost_scheduler(client, error):
                raise
            outcome = describe(error)  # The job's workers kept dying.
        if isinstance(outcome, str) and _DAEMON_FAULT in outcome:
            outcome += _DAEMON_ADVICE
        job = futures.pop(future)
        future.release()  # Otherwise the loss of its worker would have it run again.
        yield job, outcome


def _local_agent_files(jobs: Sequence[Job]) -> set[Path]:
    """Return the users' agents that are single files in the current folder."""
    names = {module for job in jobs if (module := job.agent.users_module)}
    files = (getattr(sys.modules.get(name), "__file__", None) for name in names)
    return {Path(file) for file in files if file and Path(file).parent.samefile(Path.cwd())}
