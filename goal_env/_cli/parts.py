"""The flags that give a link its optional parts and its receiver, or change those it has."""

import argparse

from goal_env._cli import values
from goal_env._link.parts import AGES, KNOWN, PARTS, PENALTIES
from goal_env._link.receiver import RECEIVER_OPTIONS
from goal_env._storage.matrix_files import read_matrix
from goal_env._support.errors import InputError
from goal_env._support.matrices import LabelledMatrix
from goal_env._support.types import Record

_ABSENT = "none"
#: Each part's flags, by the key that they set. The first removes the part when it is "none".
_FLAGS = {
    "age": {"kind": "--age", "cap": "--age-cap", "penalty": "--age-penalty"},
    "channel": {
        "transition": "--channel-transition",
        "success_prob": "--channel-success-prob",
        "known": "--channel-known",
    },
    "battery": {"capacity": "--battery-capacity", "harvest_prob": "--battery-harvest-prob"},
}
_ALIASES = {
    "--channel-transition": ["--channel"],
    "--battery-capacity": ["--battery"],
    "--battery-harvest-prob": ["--harvest-prob"],
}
_RECEIVER_HELP = {
    "mode": "who decides: the sender, or a receiver that does not see the source (default: push)",
    "receiver": "act on the last sample, or on the best guess from it and its age (default: hold)",
}
# A new part needs all its keys but these.
_OPTIONAL = ("penalty", "known")


def _row(text: str) -> list[float]:
    """Read numbers that are separated by commas or spaces."""
    return [values.number(word) for word in text.replace(",", " ").split()]


def _matrix(text: str) -> str | LabelledMatrix | list[list[float]]:
    """Read a matrix from a file or from rows separated by semicolons, or "none"."""
    if text == _ABSENT:
        return text
    if ";" not in text and values.path(text).suffix[1:2].isalpha():
        return read_matrix("channel.transition", text)
    return [_row(row) for row in text.split(";")]


def _penalty(text: str) -> str | list[float]:
    """Read the name of a penalty, or its value at each age."""
    return text if text.isalpha() else _row(text)


def _capacity(text: str) -> str | float:
    """Read a battery's capacity, or "none"."""
    return text if text == _ABSENT else values.number(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of all the parts. Each is stored as "part.key"."""
    group = parser.add_argument_group("a link's optional parts")

    def add(part: str, key: str, meaning: str, **how: object) -> None:
        flag = _FLAGS[part][key]
        options: Record = {"dest": f"{part}.{key}", "help": meaning, **how}
        group.add_argument(flag, *_ALIASES.get(flag, ()), **options)

    parsed = values.parsed
    number = parsed(values.number)
    add("age", "kind", "weigh each cost by this age", choices=[*AGES, _ABSENT])
    add("age", "cap", "where the age saturates", metavar="N", type=number)
    shapes = f"{' or '.join(PENALTIES)} (default: linear), or a list over the ages 0 to the cap"
    add("age", "penalty", shapes, metavar="F", type=parsed(_penalty))
    rows = "the channel's Markov chain: a file, rows such as '0.9,0.1;0.2,0.8', or none"
    add("channel", "transition", rows, metavar="Q", type=parsed(_matrix))
    probs = "for each state of the channel, such as 0.95,0.2"
    add("channel", "success_prob", probs, metavar="P", nargs="+", type=parsed(_row))
    add("channel", "known", "which slot's state the sender sees (default: last)", choices=KNOWN)
    add("battery", "capacity", "in samples, or none", metavar="N", type=parsed(_capacity))
    add("battery", "harvest_prob", "of a unit of energy in a slot", metavar="P", type=number)
    for name, meaning in _RECEIVER_HELP.items():
        group.add_argument(f"--{name}", choices=RECEIVER_OPTIONS[name], help=meaning)


def changes(arguments: argparse.Namespace, scenario: object = None) -> Record:
    """Return the parts that the flags change, as arguments of `Scenario`.

    What the flags leave out of a part is taken from the scenario's own.
    """
    found: Record = {key: value for key in RECEIVER_OPTIONS if (value := getattr(arguments, key))}
    for name, flags in _FLAGS.items():
        stored = {key: getattr(arguments, f"{name}.{key}") for key in flags}
        given = {key: value for key, value in stored.items() if value is not None}
        if not given:
            continue
        if isinstance(first := given.get(next(iter(flags))), str) and first == _ABSENT:
            if len(given) > 1:
                raise InputError(
                    f"{' and '.join(flags[key] for key in given)} contradict each other"
                )
            found[name] = None
            continue
        if "success_prob" in given:
            given["success_prob"] = [prob for row in given["success_prob"] for prob in row]
        own = getattr(scenario, name, None)
        given = (own.as_dict() if own else {}) | given
        if missing := [flags[key] for key in flags if key not in given and key not in _OPTIONAL]:
            raise InputError(f"the {name} also needs {' and '.join(missing)}")
        found[name] = PARTS[name](**given)
    return found
