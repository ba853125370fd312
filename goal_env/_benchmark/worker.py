"""A process that does runs, apart from whatever asked for them.

A crash then fails one run, and no other. A run of a user's agent gets a fresh process, so nothing
of one run reaches the next. Jobs go down the process's standard input, and outcomes come back on
its standard output, both as pickles. It ends, with all that it started, when that input closes.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

from goal_env._benchmark.dependencies import is_library, recording
from goal_env._benchmark.runs import Outcome, Recording, run, seed_generators
from goal_env._support.errors import describe
from goal_env._support.run_defaults import versions


class Parcel(NamedTuple):
    """All that a worker needs for one run."""

    #: A pickle of the `Agent` and the problem.
    content: bytes
    seed: int
    steps: int | None
    curve: Recording
    #: The package of a user's agent, or None for one of ours.
    package: str | None
    #: The sender's folder and `sys.path`, which are used where this machine has them too.
    folder: str
    path: list[str]
    #: The sender's modules that are single files, by their paths.
    sources: dict[str, bytes]


class Workers:
    """Processes on this machine. Those that have run only our own agents are used again."""

    def __init__(self) -> None:
        self._started: set[subprocess.Popen[bytes]] = set()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._lock, self._is_closed = threading.Lock(), False

    def run(self, parcel: Parcel) -> Outcome:
        """Do a run, and wait for its outcome. Several threads may call this at once."""
        with self._lock:
            if self._is_closed:
                return "the sweep was stopped"
            is_reused = parcel.package is None and self._idle
            self._started.add(process := self._idle.pop() if is_reused else _start())
        assert process.stdin and process.stdout
        try:
            pickle.dump(parcel, process.stdin)
            process.stdin.flush()
            outcome = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            outcome = f"its process died, with exit code {process.wait()}"
        if parcel.package is None and process.poll() is None:
            self._idle.append(process)
        else:
            self._stop(process)
        return outcome

    def close(self) -> None:
        """Stop all the processes, busy or not."""
        with self._lock:
            self._is_closed = True
        for process in list(self._started):
            self._stop(process)

    def _stop(self, process: subprocess.Popen[bytes]) -> None:
        self._started.discard(process)
        with suppress(OSError), process:
            _kill_group(process.pid)


def run_alone(parcel: Parcel) -> Outcome:
    """Do one run in a process of its own. This is what a Dask worker is asked to call."""
    try:
        return (workers := Workers()).run(parcel)
    finally:
        workers.close()


def _start() -> subprocess.Popen[bytes]:
    """It has a session of its own, so that Ctrl-C is left to the sweep."""
    settings = {"OMP_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | settings,
        start_new_session=True,
    )


def _kill_group(pid: int) -> None:
    if sys.platform == "win32":
        os.kill(pid, signal.SIGTERM)
    else:
        os.killpg(pid, signal.SIGKILL)


def serve() -> None:
    """Be a worker."""
    jobs, outcomes = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What an agent prints must not get into the results.
    sys.stdout = sys.stderr
    if sys.platform != "win32":  # An agent's own processes must not keep the pipe open.
        os.register_at_fork(after_in_child=lambda: os.dup2(2, outcomes))
    waiting: SimpleQueue[Parcel] = SimpleQueue()

    def receive() -> None:
        with suppress(EOFError, pickle.UnpicklingError), os.fdopen(jobs, "rb") as pipe:
            while True:
                waiting.put(pickle.load(pipe))
        _kill_group(os.getpid())

    threading.Thread(target=receive, daemon=True).start()
    with os.fdopen(outcomes, "wb") as pipe:
        while True:
            parcel = waiting.get()
            with tempfile.TemporaryDirectory() if parcel.sources else nullcontext("") as folder:
                outcome = _opened_and_run(parcel, Path(folder))
            pickle.dump(outcome, pipe)
            pipe.flush()


def _opened_and_run(parcel: Parcel, spare_folder: Path) -> Outcome:
    with suppress(OSError):
        os.chdir(parcel.folder)
    copies = {}
    for name, source in parcel.sources.items():
        if not (Path(name).is_file() and Path(name).read_bytes() == source):
            (copy := spare_folder / Path(name).name).write_bytes(source)
            copies[copy] = name
    missing = (x for x in parcel.path if x not in sys.path and not is_library(Path(x)))
    sys.path[:0] = [str(spare_folder)] * bool(copies) + list(missing)
    seed_generators(parcel.seed)  # A module may draw as it is imported.
    watch: Any = recording(parcel.package, copies) if parcel.package else nullcontext({})
    with watch as read:
        try:
            agent, problem = pickle.loads(parcel.content)  # It is from this sweep, never a file.
        except Exception as error:  # Unpickling runs the user's code, which may raise anything.
            return f"the worker cannot load the agent: {describe(error)}"
        outcome = run(agent, problem, parcel.seed, parcel.steps, curve=parcel.curve)
    return (
        outcome
        if isinstance(outcome, str)
        else replace(outcome, dependencies=read, versions=versions())
    )
