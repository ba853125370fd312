"""Running jobs in processes on this machine.

The standard pools lose every pending job when one worker crashes, and outlive a killed parent.
"""

import multiprocessing
import os
import signal
import sys
import threading
import types
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import cast

from goal_env._benchmark.jobs import Job, Outcome, Parcel

_MOST_ON_WINDOWS = 61  # Windows waits on at most 63 handles, and Python takes up to two of them.


def usable_workers(asked: int | None) -> int:
    """Return the number asked for, or one for each core, within what the system can wait on."""
    workers = asked or _cores()
    return min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers


def _cores() -> int:
    """Count the cores that this process may use. A batch system may allow it only some."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome, as it finishes. Closing the iterator stops the workers."""
    context = multiprocessing.get_context("spawn")
    waiting = deque(jobs)
    processes = {}
    busy: dict[Connection, Job] = {}
    idle: list[Connection] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    ours, theirs = context.Pipe()
                    process = context.Process(target=_serve, args=(theirs,))
                    with _main_hidden():
                        process.start()
                    theirs.close()
                    processes[ours] = process
                    idle.append(ours)
                pipe = idle.pop()
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # A dead worker shows when it is read.
                    pipe.send(Parcel(busy[pipe]))
            for pipe in cast(list[Connection], wait(list(busy))):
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


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep a new process from running the user's script again. A job brings all that it needs."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve(pipe: Connection) -> None:
    """Be a worker: run each job that comes down the pipe, and send back its outcome.

    Ctrl-C and the standard output are left to the parent process, and this one ends when that does.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # What an agent prints must not get into the results on stdout.
    sys.stdout = sys.stderr
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(pipe.recv().run())


def _die_with_parent() -> None:
    """Wait for the parent process to end, and then end this one."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
