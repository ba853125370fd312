"""The entry point: it picks the command, and turns errors and warnings into single lines."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from goal_env import __version__
from goal_env._cli import benchmark, evaluate, fit, paper, replay, solve, tasks, train
from goal_env._errors import ConvergenceError, InputError, describe
from goal_env._progress import say

_COMMANDS = (tasks, solve, benchmark, train, evaluate, fit, replay, paper)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **arguments: Any) -> None:
        # An abbreviation that works today would break when a longer flag is added.
        super().__init__(allow_abbrev=False, **arguments)

    def error(self, message: str) -> NoReturn:
        if message.endswith("expected one argument"):
            message += "; join one that starts with a minus to its flag by ="
        elif message.startswith("unrecognized") and re.search(r"--\w+_", message):
            message += "; flags are spelt with - in place of _"
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="goal-env",
        description="Remote actuation over a lossy channel, scored against the exact optimum.",
    )
    parser.add_argument("--version", action="version", version=f"goal-env {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in _COMMANDS:
        name, summary = module.__name__.rpartition(".")[2], module.__doc__
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 2 on bad input, 130 on Ctrl-C, and 1 on any other failure."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label that the terminal cannot show
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            arguments = _parser().parse_args(argv)
            status = arguments.run(arguments) or 0
            sys.stdout.flush()
            return status
        except BrokenPipeError:  # the reader has had enough, as `head` does
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except KeyboardInterrupt:
            say("interrupted")
            return 130
        except (InputError, ImportError) as error:
            say(f"error: {error}")
            return 2
        except OSError as error:
            say(
                f"error: {error.filename}: {error.strerror}"
                if error.filename
                else f"error: {error}"
            )
            return 1
        except (ConvergenceError, MemoryError) as error:
            say(f"error: {describe(error)}")
            return 1
