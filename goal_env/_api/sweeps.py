"""`benchmark`: from scenarios and agents to results, tables and pictures, as the command does."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

from goal_env._benchmark.board import board_lines
from goal_env._benchmark.board_tables import boards_as_markdown
from goal_env._benchmark.frames import as_frame, runs_of
from goal_env._benchmark.grid import CaseName, with_parameters
from goal_env._benchmark.jobs import Case, plan
from goal_env._benchmark.learners import check_learners
from goal_env._benchmark.registry import USUAL, Agent, default_agents, given_agent
from goal_env._benchmark.reports import REPORTS, write_reports, write_table
from goal_env._benchmark.store import open_store
from goal_env._benchmark.suite import LENGTHS, scored_rows, suite_tasks
from goal_env._benchmark.summary import Row, finished, is_network, summarise
from goal_env._benchmark.sweep import Sweep, sweep
from goal_env._core.load import ProblemLike, load_problem
from goal_env._evaluation.inference import PolicyLike
from goal_env._storage.records import write_atomically
from goal_env._support.errors import InputError, listing, notice, whole
from goal_env._support.progress import progress_bar, say
from goal_env._support.run_defaults import LEARNERS, ONLINE_LEARNERS, ONLINE_STEPS
from goal_env._support.types import PathLike, Record

if TYPE_CHECKING:
    import pandas

#: An agent's name, a `module:factory`, or any function or class that makes one from a scenario.
AgentLike: TypeAlias = str | Callable[..., PolicyLike]
T = TypeVar("T")

#: The patterns of the files that the suite writes, beyond those of any sweep.
_SUITE_REPORTS = ("leaderboard.*", "profile.png", "gaps.png")


def benchmark(
    scenarios: ProblemLike | Sequence[ProblemLike] | Mapping[str, ProblemLike] | None = None,
    agents: AgentLike | Sequence[AgentLike] | Mapping[str, AgentLike] | None = None,
    *,
    suite: bool | str | Sequence[str] | None = None,
    seeds: int | Iterable[int] = 1,
    steps: int | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> pandas.DataFrame:
    """Score each agent on each scenario with each seed, as `goal-env benchmark` does.

    Args:
        scenarios: links, networks or models, in a list, or in a dict from a name as `grid` gives;
            by default "slow".
        agents: in a list or a dict from a name; by default all of ours that apply. Each is a name,
            or a factory that is called with the scenario, and with `seed` and `steps` if it names
            them. It may be a lambda, or be defined in a notebook.
        suite: a group of tasks, such as "variations"; True for "links" and "networks"; or a list of
            groups and tasks. The rows then have a `score`, and each learner is trained for 10⁴, 10⁵
            and 10⁶ steps unless `steps` is given.
        seeds: how many, from 0 up, or a list of them.
        steps: how long each agent that learns is trained, unless a `partial` gives it its own.
        out: a folder for each run and for the tables. The same call resumes from it.
        workers: how many processes to run in; by default one for each core.
        scheduler: the address of a Dask cluster to run on instead.

    Returns:
        A row for each run, with the columns of `results.csv`. A run that fails has a warning, and a
        row with `failed=True`, its `error`, `feasible=False` and no figures.
        `leaderboard` and `plots.plot_leaderboard` take this frame.

    Example:
        >>> rows = goal_env.benchmark("slow-v0", ["dpp", "random"], workers=1)
        >>> rows["gap"].round(4).tolist()
        [0.0005, 1.1801]
    """
    if suite:
        if scenarios is not None:
            raise InputError("give either scenarios or suite, which has tasks of its own")
        names = [] if suite is True or suite == "all" else suite
        scenarios = suite_tasks([names] if isinstance(names, str) else names)
    return _frame_of_sweep(
        scenarios, agents, seeds, steps, out, workers, scheduler, is_suite=bool(suite)
    )


def benchmark_online(
    scenarios: ProblemLike | Sequence[ProblemLike] | Mapping[str, ProblemLike] | None = None,
    agents: AgentLike | Sequence[AgentLike] | Mapping[str, AgentLike] | None = None,
    *,
    seeds: int | Iterable[int] = 1,
    steps: int = ONLINE_STEPS,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> pandas.DataFrame:
    """Measure each learner's regret and overspending along one unbroken run.

    The other arguments are those of `benchmark`.

    Args:
        agents: in a list or a dict from a name; by default "psrl", "ucrl" and "rvi-q". Each is one
            of those, a reference agent's name, or a function of `make_env`, and of `seed`, `steps`
            and `budget` if it names them. `make_env` takes `observation`, `multiplier`,
            `queue_limit`, `queue_levels`, `action` and `max_episode_steps`. In its environment the
            reward is minus the cost, `info["cost"]` is the resource, and `reset` restarts nothing.
        steps: the length of the run. After so many, `step` raises an exception that ends the
            learner. One that stops sooner has failed.

    Returns:
        A row for each run at about 20 values of `step`, with its `regret`, `sampled_regret`,
        `violation` and `charged_gap` so far. `leaderboard` and `plots.plot_online` take it.

    Example:
        >>> rows = goal_env.benchmark_online("riverswim-v0", "psrl", steps=2000, workers=1)
        >>> last = rows.iloc[-1]
        >>> int(last["step"]), bool(last["regret"] < 500)
        (2000, True)
    """
    return _frame_of_sweep(scenarios, agents, seeds, steps, out, workers, scheduler, is_online=True)


def _frame_of_sweep(
    scenarios: Any,
    agents: Any,
    seeds: int | Iterable[int],
    steps: int | None,
    out: PathLike | None,
    workers: int | None,
    scheduler: str | None,
    **kind: bool,
) -> pandas.DataFrame:
    """Check a user's arguments, run the sweep, and return its rows."""
    cases = [
        Case(name, load_problem(given))
        for name, given in _named(
            "scenarios", "slow" if scenarios is None else scenarios, _case_name
        )
    ]
    chosen = None
    if agents is not None:
        with redirect_stdout(sys.stderr):  # This may import a user's module, which may print.
            chosen = [given_agent(*pair) for pair in _named("agents", agents, _agent_name)]
    if not isinstance(seeds, Iterable):
        seeds = range(whole("seeds", seeds, 1))
    if workers is not None and scheduler is not None:
        raise InputError("give either workers or scheduler, whose cluster has workers of its own")
    found = run_benchmark(
        with_parameters(cases),
        chosen,
        [whole("a seed", seed, 0, 2**32 - 1) for seed in seeds],
        None if steps is None else whole("steps", steps, 1),
        None if out is None else Path(out).expanduser(),
        **kind,
        workers=None if workers is None else whole("workers", workers, 1),
        scheduler=scheduler,
    )
    for failure in found.sweep.failures:
        notice(f"a run failed: {failure}")
    return as_frame(found.rows)


def leaderboard(results: pandas.DataFrame | PathLike) -> pandas.DataFrame:
    """Rank the agents by the interquartile mean of their gaps over all tasks and seeds.

    Overspending is charged, as in `Report.charged_gap`, and a run that fails counts as an
    infinite gap. Online runs count by their last steps. Links, networks and the suite's
    other groups have boards of their own, each with the agents that ran on all its tasks.

    Args:
        results: what `benchmark` returns, or `pandas.read_csv` of a `results.csv`. It may be
            filtered, or joined to others. The path of that file or of its folder will do too.

    Returns:
        A row for each board, agent and length of training, with the columns of `leaderboard.csv`.

    Example:
        >>> rows = goal_env.benchmark("slow-v0", ["dpp", "random"], workers=1)
        >>> goal_env.leaderboard(rows)["agent"].tolist()
        ['dpp', 'random']
    """
    runs = runs_of(results)
    lines = board_lines(runs)
    if absent := {run["agent"] for run in runs} - {line["agent"] for line in lines}:
        say(f"leaving out {listing(sorted(absent))}: a board needs a run on each of its tasks")
    return as_frame(lines)


def _named(what: str, given: object, name_of: Callable[[T], str]) -> list[tuple[str, T]]:
    """Return (name, item) for one item, a list or a dict. A name that repeats gets a number."""
    if isinstance(given, Mapping):
        pairs = [
            (name if isinstance(name, CaseName) else str(name), item)
            for name, item in given.items()
        ]
    else:
        items: list[T] = list(given) if isinstance(given, list | tuple) else [given]  # type: ignore[list-item]
        names = [name_of(item) for item in items]
        pairs = []
        for k, (name, item) in enumerate(zip(names, items, strict=True)):
            is_shared = names.count(name) > 1 and not isinstance(item, str)
            pairs.append((f"{name}-{names[: k + 1].count(name)}" if is_shared else name, item))
    if not pairs:
        raise InputError(f"{what} is empty")
    return pairs


def _case_name(given: ProblemLike) -> str:
    return str(given) if isinstance(given, str | os.PathLike) else type(given).__name__.lower()


def _agent_name(given: AgentLike) -> str:
    if isinstance(given, str):
        return given
    factory = getattr(given, "func", given)  # A partial goes by the name of its function.
    return getattr(factory, "__name__", type(factory).__name__).strip("<>")


def _usual_agents(cases: Sequence[Case]) -> list[Agent]:
    """Return all of our agents that apply to any of the cases, and are installed."""
    problems = [case.problem for case in cases]
    try:
        check_learners()
    except ImportError as error:
        notice(f"leaving out the learners: {error}")
        return default_agents([name for name in USUAL if name not in LEARNERS], problems)
    return default_agents(USUAL, problems)


def _say_twins(cases: Sequence[Case]) -> None:
    """Say which cases repeat an earlier one under another name, since a problem runs only once."""
    first_names: dict[str, str] = {}
    for case in (case for case in cases if not case.parameters):
        if (first := first_names.setdefault(case.problem.identity(), case.name)) != case.name:
            say(f"skipping {case.name!r}: it is the same problem as {first!r}")


def _say_skipped(agents: Sequence[Agent], cases: Sequence[Case]) -> None:
    """Say in a line for each agent which of the cases it cannot run on, if it can run on others."""
    for agent in agents:
        by_need: dict[str | None, list[str]] = {}
        for case in cases:
            by_need.setdefault(agent.unmet_need(case.problem), []).append(case.name)
        if by_need.pop(None, None) and by_need:
            reasons = (
                f"on {listing(dict.fromkeys(names))}: it needs {need}"
                for need, names in by_need.items()
            )
            say(f"skipping {agent.name} {'; and '.join(reasons)}")


class Finished(NamedTuple):
    """A sweep that has ended, with a row for each run, and the suite's boards."""

    sweep: Sweep
    rows: list[Record]
    board: list[Record]


def run_benchmark(
    cases: Sequence[Case],
    agents: Sequence[Agent] | None,
    seeds: Sequence[int],
    steps: int | None,
    out: Path | None,
    *,
    is_suite: bool = False,
    is_online: bool = False,
    workers: int | None,
    scheduler: str | None = None,
    shows_bar: bool = True,
) -> Finished:
    """Run all that is not yet stored in `out`, and write the tables and pictures there.

    Without `agents`, all of ours run wherever they apply.
    """
    _say_twins(cases)
    if is_online:
        agents = agents or list(map(Agent, ONLINE_LEARNERS))
        steps, is_suite = steps or ONLINE_STEPS, False
    if agents is None:
        agents = _usual_agents(cases)
    else:
        _say_skipped(agents, cases)
    lengths = LENGTHS if is_suite and not steps else [steps]
    with redirect_stdout(sys.stderr):  # This imports the user's agents, which may print.
        jobs = plan(
            cases,
            agents,
            seeds,
            lengths,
            curves="online" if is_online else bool(out) and not is_suite,
        )
    outputs = [*REPORTS, *(_SUITE_REPORTS if is_suite else ["sizes.png"])]
    if is_online:
        outputs = ["results.*", "leaderboard.*", "online.png"]
    with open_store(out, outputs) if out else nullcontext() as store:
        with progress_bar("runs", wanted=shows_bar):
            result = sweep(jobs, store, workers, scheduler)
        if is_online:
            return _finish_online(result, store.folder if store and store.writable else None)
        rows = scored_rows(result) if is_suite else result.rows()
        board = board_lines(rows) if is_suite else []
        if store and store.writable:
            write_reports(store.folder, result, rows)
            if is_suite:
                _write_suite(store.folder, rows, board)
            else:
                _draw_reports(store.folder, result, rows)
    return Finished(result, rows, board)


def _finish_online(result: Sweep, folder: Path | None) -> Finished:
    """Rank online runs by their last steps, and write their tables and their picture."""
    rows = result.online_rows()
    last = runs_of(as_frame(rows))
    board = board_lines(last)
    if folder is not None:
        from goal_env.plots._figures import save
        from goal_env.plots._online import online_figure

        write_table(folder / "results", rows)
        write_atomically(folder / "leaderboard.md", boards_as_markdown(board, last))
        if board:
            write_table(folder / "leaderboard", board)
        if result.done:
            save(online_figure(rows), folder / "online.png")
    return Finished(result, rows, board)


def _write_suite(folder: Path, rows: Sequence[Row], board: Sequence[Row]) -> None:
    """Write the leaderboards and the suite's pictures."""
    from goal_env.plots._figures import save
    from goal_env.plots._leaderboard import leaderboard_figure
    from goal_env.plots._suite import gaps_figure, profile_figure

    write_atomically(folder / "leaderboard.md", boards_as_markdown(board, rows))
    if board:
        write_table(folder / "leaderboard", board)
        save(leaderboard_figure(board), folder / "leaderboard.png")
    save(profile_figure(rows), folder / "profile.png")
    if finished(rows):
        save(gaps_figure(rows), folder / "gaps.png")
    else:  # One that is there shows runs that the tables do not have.
        (folder / "gaps.png").unlink(missing_ok=True)


def _draw_reports(folder: Path, result: Sweep, rows: Sequence[Row]) -> None:
    """Save the learning curves and the networks' gaps against size, where there are any."""
    curves = result.curve_rows()
    networks = summarise(filter(is_network, rows))
    if curves or networks:
        from goal_env.plots._figures import curves_figure, save, sweep_figure

        if curves:
            save(curves_figure(curves), folder / "curves.png")
        if networks:
            save(sweep_figure([], networks), folder / "sizes.png")
