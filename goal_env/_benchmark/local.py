"""Running jobs in processes on this machine.

The standard pools lose every pending job when one worker crashes, and outlive a killed parent.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from goal_env._benchmark.identity import Code
from goal_env._benchmark.jobs import Job, Outcome, run

_MOST_ON_WINDOWS = 61  # it waits on at most 63 handles, and Python takes up to two of them


def usable_workers(asked: int | None) -> int:
    """As many as were asked for, or one for each core, within what the system can wait on."""
    workers = asked or _cores()
    return min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers


def _cores() -> int:
    """Those that this process may use, which under a batch system are not all the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as it finishes. Closing the iterator stops the workers."""
    context = multiprocessing.get_context("spawn")
    waiting, processes = deque(jobs), {}
    busy: dict[Any, Job] = {}
    idle: list[Any] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    ours, theirs = context.Pipe()
                    process = context.Process(target=_serve, args=(theirs,))
                    process.start()
                    theirs.close()
                    processes[ours] = process
                    idle.append(ours)
                pipe = idle.pop()
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # a dead worker shows when it is read
                    pipe.send(busy[pipe])
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                try:
                    outcome = pipe.recv()
                    idle.append(pipe)
                except (EOFError, OSError):
                    processes[pipe].join()
                    outcome = f"its process died, with exit code {processes[pipe].exitcode}"
                yield busy.pop(pipe), outcome
    finally:
        for pipe, process in processes.items():
            process.kill()
            process.join()
            pipe.close()


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    os.dup2(2, 1)  # what an agent prints must not get into the results on stdout
    sys.stdout = sys.stderr
    threading.Thread(target=_die_with_parent, daemon=True).start()
    loaded: set[Code] = set()
    with suppress(EOFError, OSError):
        while True:
            job = pipe.recv()
            if job.code is not None and job.code not in loaded:
                if edited := job.code.edited_file():  # this process would import the new code
                    pipe.send(f"{edited.name} was edited during the sweep: run the command again")
                    continue
                loaded.add(job.code)
            pipe.send(run(job))


def _die_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
