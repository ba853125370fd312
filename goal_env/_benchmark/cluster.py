"""Running jobs on a Dask cluster. Scenarios and results travel as messages, never as files."""

import logging
import sys
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from goal_env._benchmark.jobs import Job, Outcome, run
from goal_env._errors import InputError, describe, missing_extra

_CONNECT_SECONDS = 10
_DAEMON_FAULT = "daemonic processes are not allowed to have children"
_DAEMON_ADVICE = (
    ". Dask's workers may not start processes of their own unless you start them with "
    "--no-nanny, or with DASK_DISTRIBUTED__WORKER__DAEMON=False in their environment"
)


class SchedulerLost(Exception):
    """The scheduler stopped answering, so no more runs will finish."""


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as it finishes. Dask moves a lost worker's job to another."""
    with _connected(address) as client:
        try:
            _check_workers(client, address)
            _upload_agents(client, jobs)
            yield from _outcomes(client, jobs)
        except Exception as error:
            if _lost(client, error):
                raise SchedulerLost(f"the Dask scheduler at {address} stopped answering") from None
            raise


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """A client that logs nothing: Dask's own account of a lost connection is pages long."""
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


def _lost(client: Any, error: Exception) -> bool:
    from distributed.comm import CommClosedError

    return client.status != "running" or isinstance(error, CommClosedError)


def _check_workers(client: Any, address: str) -> None:
    threads = client.nthreads()
    if not threads:
        warnings.warn(f"the scheduler at {address} has no workers yet: waiting", stacklevel=2)
    elif max(threads.values()) > 1:
        warnings.warn(
            "a worker does one run at a time, whatever its threads: for speed, start one "
            "worker for each core, with --nthreads 1",
            stacklevel=2,
        )


def _upload_agents(client: Any, jobs: Sequence[Job]) -> None:
    for path in _loose_modules(jobs):
        try:
            client.upload_file(str(path))
        except Exception as error:  # the cluster imports it
            raise InputError(f"the cluster cannot load {path}: {describe(error)}") from None


def _outcomes(client: Any, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
    from distributed import as_completed

    futures = {client.submit(run, job, pure=False): job for job in jobs}
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:
            if _lost(client, error):
                raise
            outcome = describe(error)  # its workers kept dying
        if isinstance(outcome, str) and _DAEMON_FAULT in outcome:
            outcome += _DAEMON_ADVICE
        job = futures.pop(future)
        future.release()  # or the loss of its worker would have it run again
        yield job, outcome


def _loose_modules(jobs: Sequence[Job]) -> set[Path]:
    """Users' agents that are single files in the current folder, which workers cannot see."""
    names = {job.agent.name.split(":")[0] for job in jobs if ":" in job.agent.name}
    files = (getattr(sys.modules.get(name), "__file__", None) for name in names)
    return {Path(file) for file in files if file and Path(file).parent.samefile(Path.cwd())}
