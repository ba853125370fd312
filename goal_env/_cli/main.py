"""The entry point: it picks the command, and turns errors and warnings into single lines."""

import argparse
import difflib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from goal_env import __version__
from goal_env._cli import benchmark, evaluate, fit, paper, replay, solve, tasks, train
from goal_env._storage.records import check_replaceable
from goal_env._support.errors import ConvergenceError, InputError, describe
from goal_env._support.progress import say

COMMANDS = (tasks, solve, benchmark, train, evaluate, fit, replay, paper)


class _Parser(argparse.ArgumentParser):
    """This parser raises `InputError` in place of exiting, with hints for the usual mistakes."""

    def error(self, message: str) -> NoReturn:
        """Refuse a command line, saying what is wrong with it."""
        if message.endswith("expected one argument"):
            message += "; join one that starts with a minus to its flag by ="
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    """Return the parser of all the commands. Each module's docstring is its help."""
    # No flag may be abbreviated, since that would break when a longer flag is added.
    parser = _Parser(
        prog="goal-env",
        allow_abbrev=False,
        description="Remote actuation over a lossy channel, scored against the exact optimum.",
    )
    parser.add_argument("--version", action="version", version=f"goal-env {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, parser=command)
    return parser


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse a command line. For a flag that its command lacks, suggest the nearest that it has."""
    arguments, unknown = _parser().parse_known_args(argv)
    if unknown:
        message = f"unrecognized arguments: {' '.join(unknown)}"
        flags = re.findall(r"--[a-z][\w-]*", arguments.parser.format_usage())
        mistyped = next((word.partition("=")[0] for word in unknown if word[:1] == "-"), "")
        begun = [flag for flag in flags if len(mistyped) > 3 and flag.startswith(mistyped)]
        if near := begun or difflib.get_close_matches(mistyped, flags, n=1, cutoff=0.7):
            message += f"; did you mean {near[0]}?"
        elif "_" in mistyped:
            message += "; flags are spelt with - in place of _"
        arguments.parser.error(message)
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 on success, 2 on bad input, 130 on Ctrl-C, and otherwise 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label may have characters that the terminal cannot show.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            arguments = _arguments(argv)
            for name in "plot", "policy":
                if (path := getattr(arguments, name, None)) and not arguments.force:
                    check_replaceable(path)
            status = arguments.run(arguments) or 0
            sys.stdout.flush()
            return status
        except BrokenPipeError:  # The reader has had enough, as `head` does.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except KeyboardInterrupt:
            say("interrupted")
            return 130
        except (InputError, ImportError) as error:
            say(f"error: {error}")
            return 2
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else error
            say(f"error: {cause}")
            return 1
        except (ConvergenceError, MemoryError) as error:
            say(f"error: {describe(error)}")
            return 1
