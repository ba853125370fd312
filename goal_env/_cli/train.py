"""Train PPO or DQN, or train a saved run further, and save the run."""

import argparse
import pkgutil
import shutil
from pathlib import Path
from typing import Any

from goal_env._benchmark.registry import LEARNERS, learning
from goal_env._cli import options, values
from goal_env._cli.evaluate import PLOT, show
from goal_env._errors import InputError
from goal_env._evaluation.report import Report
from goal_env._names import RUN_FILES, TRAINING_STEPS, training_steps
from goal_env._problems.load import load_problem
from goal_env._progress import progress_bar, say
from goal_env._storage.networks import ProblemLike
from goal_env._storage.records import check_free
from goal_env._text import gap_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("algorithm", nargs="?", choices=LEARNERS, type=str.lower)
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
        help=f"training steps (default: {TRAINING_STEPS:,}; on resuming, as many again)",
    )
    parser.add_argument("--seed", type=values.parsed(values.seed), help="default: 0")
    parser.add_argument(
        "--multiplier",
        type=values.parsed(_multiplier),
        help="the price of sending: queue (the default), a number, or optimal",
    )
    options.add_output(parser, PLOT)


def _multiplier(text: str) -> str | float:
    return text if text in ("queue", "optimal") else values.number(text)


def run(arguments: argparse.Namespace) -> None:
    out, report = _resume(arguments) if arguments.resume else _train(arguments)
    say(f"saved {out}")
    saved = learning().load_run(out)
    show(arguments, saved, load_problem(saved.scenario), report, deterministic=True)


def _train(arguments: argparse.Namespace) -> tuple[Path, Report]:
    if arguments.algorithm is None or arguments.out is None:
        raise InputError(
            "train needs an algorithm and --out, or --resume (see goal-env train --help)"
        )
    problem = options.problem(arguments.scenario or "slow", arguments)
    check_free(arguments.out, *RUN_FILES)
    problem.check_scorable()
    problem.optimum()  # What cannot be scored is refused before it is trained on.
    steps = arguments.steps or training_steps(problem.n_links)
    callback = _progress(problem.definition, 0, steps)
    with progress_bar("training", wanted=not arguments.json):
        model = learning().train(
            arguments.algorithm,
            problem.definition,
            seed=arguments.seed or 0,
            steps=steps,
            multiplier="queue" if arguments.multiplier is None else arguments.multiplier,
            callback=callback,
        )
    learning().save_run(model, arguments.out, callback.history)
    return arguments.out, _last_report(callback)


def _resume(arguments: argparse.Namespace) -> tuple[Path, Report]:
    folder = arguments.out if arguments.resume is True else arguments.resume
    if folder is None:
        raise InputError("--resume needs the folder of a saved run")
    out, saved = arguments.out or folder, learning().load_run(folder)
    _check_unchanged(arguments, saved)
    in_place = out.exists() and out.samefile(folder)
    earlier, draft = out / f"after-{saved.steps}-steps", out / "resumed"
    for target in (earlier, draft) if in_place else (out,):
        check_free(target, *RUN_FILES)
    steps = arguments.steps or saved.steps
    callback = _progress(saved.scenario, saved.model.num_timesteps, steps)
    with progress_bar("training", wanted=not arguments.json):
        model = learning().resume(saved, steps=steps, callback=callback)
    learning().save_run(model, draft if in_place else out, saved.history + callback.history)
    if in_place:  # at every moment, each of the two runs is whole in some folder
        _copy_run(out, earlier)
        _copy_run(draft, out)
        for name in RUN_FILES:
            (draft / name).unlink()
        if not any(draft.iterdir()):
            draft.rmdir()
    return out, _last_report(callback)


def _copy_run(source: Path, target: Path) -> None:
    target.mkdir(exist_ok=True)
    for name in reversed(RUN_FILES):
        shutil.copyfile(source / name, target / name)


def _check_unchanged(arguments: argparse.Namespace, saved: Any) -> None:
    """The command that began the run may be repeated, but it cannot change the run's settings."""
    asked = {key: getattr(arguments, key) for key in ("algorithm", "seed", "multiplier")}
    asked["scenario"] = options.problem(arguments.scenario or saved.scenario, arguments).definition
    for key, value in asked.items():
        if value is not None and value != getattr(saved, key):
            raise InputError(
                f"a run resumes as it began, and its {key} is {getattr(saved, key)}, not {value}"
            )


def _progress(scenario: ProblemLike, first: int, steps: int) -> Any:
    def show(point: dict[str, float]) -> None:
        say(
            f"[{min((point['steps'] - first) / steps, 1):4.0%}] step {point['steps']:,}: "
            f"gap {gap_text(point)}, resource {point['resource']:.4g}"
        )

    return learning().GapCallback(scenario, on_score=show)


def _last_report(callback: object) -> Report:
    return pkgutil.resolve_name("goal_env.agents._callback:last_report")(callback)
