"""Train a learner, or train a saved run of PPO or DQN further, and save the run."""

import argparse
import shutil
from pathlib import Path
from typing import Any

from goal_env._benchmark.learners import load_learners
from goal_env._benchmark.registry import Agent, find_agent
from goal_env._benchmark.runs import make_agent, score_agent
from goal_env._cli import options, values
from goal_env._cli.evaluate import PLOT_HELP, show
from goal_env._core.load import ProblemLike, load_problem
from goal_env._core.problem import Problem
from goal_env._evaluation.report import Report
from goal_env._saved.runs import RUN_FILES, Run, load_run, write_run
from goal_env._storage.records import check_free
from goal_env._support.errors import InputError
from goal_env._support.progress import progress_bar, say
from goal_env._support.run_defaults import LEARNERS, TRAINING_STEPS
from goal_env._support.text import gap_text, numbers_text
from goal_env._support.types import Record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments and flags."""
    parser.add_argument(
        "algorithm", nargs="?", help="ppo, dqn, q-learning, model-based, or your own module:factory"
    )
    parser.add_argument("scenario", nargs="?", help=f"{options.SCENARIO_HELP} (default: slow)")
    parser.add_argument("--out", metavar="DIR", type=values.path, help="where to save the run")
    parser.add_argument(
        "--resume",
        metavar="DIR",
        nargs="?",
        const=True,
        type=values.path,
        help="train the run in DIR (default: --out) further, with its own settings. Saved in the "
        "same folder, it keeps the earlier model in a folder inside",
    )
    options.add_settings(parser)
    options.add_network(parser)
    parser.add_argument(
        "--steps",
        metavar="N",
        type=values.parsed(values.count),
        help=f"training steps (default: the learner's own, which is {TRAINING_STEPS:,} for ppo "
        "and dqn; on resuming, as many again)",
    )
    parser.add_argument("--seed", type=values.parsed(values.seed), help="default: 0")
    parser.add_argument(
        "--multiplier",
        type=values.parsed(_multiplier),
        help="the price of sending for ppo and dqn: queue (the default), a number, or optimal",
    )
    options.add_output(parser, PLOT_HELP)


def _multiplier(text: str) -> str | float:
    """Read "queue", "optimal" or a number."""
    return text if text in ("queue", "optimal") else values.number(text)


def run(arguments: argparse.Namespace) -> None:
    """Train or resume, save the run, and show its score."""
    out, report = _resume(arguments) if arguments.resume else _train(arguments)
    say(f"saved {out}")
    saved = load_run(out, trust=True)  # A user's agent that cannot be read back is found out now.
    show(arguments, saved, load_problem(saved.scenario), report, deterministic=True)


def _train(arguments: argparse.Namespace) -> tuple[Path, Report]:
    """Train and save a new run, and return its folder and its score."""
    if arguments.algorithm is None or arguments.out is None:
        raise InputError(
            "train needs an algorithm and --out, or --resume (see goal-env train --help)"
        )
    options.import_from_here()
    agent = find_agent(arguments.algorithm)
    problem = options.problem(arguments.scenario or "slow", arguments)
    agent.check_applies([problem])
    if (steps := agent.training_length(problem, arguments.steps)) is None:
        raise InputError(
            f"{agent.name} takes no steps, so it is not a learner: goal-env benchmark scores it"
        )
    check_free(arguments.out, *RUN_FILES)
    problem.check_scorable()
    problem.optimum()  # What cannot be scored is refused before it is trained on.
    train_and_save = _train_with_torch if agent.name in LEARNERS else _train_by_factory
    with progress_bar("training", wanted=not arguments.json):
        return arguments.out, train_and_save(agent, problem, steps, arguments)


def _train_with_torch(
    agent: Agent, problem: Problem, steps: int, arguments: argparse.Namespace
) -> Report:
    """Train and save PPO or DQN, and return its score."""
    callback = _scorer(problem.definition, 0, steps)
    model = load_learners().train(
        agent.name,
        problem.definition,
        seed=arguments.seed or 0,
        steps=steps,
        multiplier="queue" if arguments.multiplier is None else arguments.multiplier,
        callback=callback,
    )
    load_learners().save_run(model, arguments.out, callback.history)
    return callback.last_report


def _train_by_factory(
    agent: Agent, problem: Problem, steps: int, arguments: argparse.Namespace
) -> Report:
    """Make any other learner as a sweep does, save it, and return its score."""
    if arguments.multiplier not in (None, "queue"):
        raise InputError(f"--multiplier is for ppo and dqn, not for {agent.name}")
    seed = arguments.seed or 0
    made, _ = make_agent(agent, problem, seed, steps)
    record = {"algorithm": agent.name, "seed": seed, "steps": steps, "multiplier": "queue"}
    record |= {"hyperparameters": {}, "normalisation": {}, "history": []}
    write_run(arguments.out, problem, record, made)
    return score_agent(made, problem, 0)


def _resume(arguments: argparse.Namespace) -> tuple[Path, Report]:
    """Train a saved run further and save it, and return its folder and its score."""
    folder = arguments.out if arguments.resume is True else arguments.resume
    if folder is None:
        raise InputError("--resume needs the folder of a saved run")
    out = arguments.out or folder
    saved = load_run(folder)
    if saved.algorithm not in LEARNERS:
        raise InputError(f"only ppo and dqn can be trained further, not {saved.algorithm}")
    _check_unchanged(arguments, saved)
    in_place = out.exists() and out.samefile(folder)
    earlier = out / f"after-{saved.steps}-steps"
    draft = out / "resumed"
    for target in (earlier, draft) if in_place else (out,):
        check_free(target, *RUN_FILES)
    steps = arguments.steps or saved.steps
    callback = _scorer(saved.scenario, saved.model.num_timesteps, steps)  # type: ignore[union-attr]
    with progress_bar("training", wanted=not arguments.json):
        model = load_learners().resume(saved, steps=steps, callback=callback)
    load_learners().save_run(model, draft if in_place else out, saved.history + callback.history)
    if in_place:  # At every moment, each of the two runs is whole in some folder.
        _copy_run(out, earlier)
        _copy_run(draft, out)
        for name in RUN_FILES:
            (draft / name).unlink(missing_ok=True)
        if not any(draft.iterdir()):
            draft.rmdir()
    return out, callback.last_report


def _copy_run(source: Path, target: Path) -> None:
    """Copy a run's files, ending with `run.json`, which marks a folder as a whole run."""
    target.mkdir(exist_ok=True)
    for name in reversed(RUN_FILES):
        if (source / name).exists():
            shutil.copyfile(source / name, target / name)


def _check_unchanged(arguments: argparse.Namespace, saved: Run) -> None:
    """Refuse flags that would change a run's settings. Those that began it may be repeated."""
    asked = {key: getattr(arguments, key) for key in ("seed", "multiplier")}
    asked["algorithm"] = arguments.algorithm and arguments.algorithm.lower()
    asked["scenario"] = options.problem(arguments.scenario or saved.scenario, arguments).definition
    for key, value in asked.items():
        if value is not None and value != getattr(saved, key):
            raise InputError(
                f"a run resumes as it began, and its {key} is {getattr(saved, key)}, not {value}"
            )


def _scorer(scenario: ProblemLike, first: int, steps: int) -> Any:
    """Return a callback that prints each score of a training of `steps` steps from `first`."""

    def announce(point: Record) -> None:
        say(
            f"[{min((point['steps'] - first) / steps, 1):4.0%}] step {point['steps']:,}: "
            f"gap {gap_text(point)}, "
            f"resource {numbers_text(point.get('resources', point['resource']), 4)}"
        )

    return load_learners().ReportingCallback(scenario, on_score=announce)
