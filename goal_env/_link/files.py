"""Scenario files, in TOML or JSON."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from goal_env._core.load import file_format, load_definition
from goal_env._link.parts import PARTS
from goal_env._link.scenario import SETTINGS, Scenario, as_dict, check_keys
from goal_env._storage.documents import check_nesting
from goal_env._storage.matrix_files import read_inline, read_matrix
from goal_env._storage.numbers import NumberReader, is_number
from goal_env._storage.records import check_version, write_atomically
from goal_env._support.errors import InputError
from goal_env._support.types import PathLike

#: The keys that each version added. A file is written in the lowest version that has all its keys.
_KEYS_ADDED = {2: ("age", "channel", "battery"), 3: ("mode", "receiver")}
FORMAT_VERSION = max(_KEYS_ADDED)
ScenarioLike: TypeAlias = Scenario | PathLike | Mapping[str, object]
_MATRICES = ("transition", "cost")


def load_scenario(scenario: ScenarioLike = "slow", **overrides: object) -> Scenario:
    """Load a preset (`slow`, `fast`, `weather`), a task, a file, a dict, or a `Scenario`.

    Keyword arguments of `Scenario` override its values.

    Example:
        >>> goal_env.load_scenario("weather").labels
        ('sun', 'fog', 'drizzle', 'rain', 'snow')
    """
    refusals = {
        "network": "this is a network, and a single link is needed here",
        "model": "this is a Model, and a link is needed here, which has a source and an estimate",
    }
    return load_definition(scenario, refusals=refusals).replace(**overrides)


def scenario_from_dict(content: Mapping[str, object], folder: Path) -> Scenario:
    """Build the scenario that a file's keys describe. Matrix files are looked for in `folder`."""
    check_nesting(content)
    arguments: dict[str, Any] = dict(content)  # `Scenario` checks their types
    check_version(arguments.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    check_keys(arguments, "format_version")
    for key in _MATRICES:
        if key not in arguments:
            raise InputError(f"the key {key!r} is missing")
        value = arguments[key]
        arguments[key] = (
            read_matrix(key, value, folder) if isinstance(value, str) else read_inline(key, value)
        )
    for key in SETTINGS:
        if key in arguments:
            arguments[key] = parse_numbers(arguments[key])
    for key in PARTS:
        if isinstance(part := arguments.get(key), Mapping):
            arguments[key] = part = {name: parse_numbers(value) for name, value in part.items()}
            if isinstance(name := part.get("transition"), str):
                part["transition"] = read_matrix(f"{key}.transition", name, folder)
    return Scenario(**arguments)


def parse_numbers(value: object) -> object:
    """Read text such as "1/3" as a number, alone or in lists. Other values stay as they are."""
    if isinstance(value, list):
        return [parse_numbers(entry) for entry in value]
    return (
        NumberReader([value]).read(value) if isinstance(value, str) and is_number(value) else value
    )


def save_scenario(scenario: ScenarioLike, path: PathLike) -> None:
    """Write a .toml or .json file that loads as an equal scenario. It replaces any file there.

    Example:
        >>> goal_env.save_scenario("slow", "mine.toml")
        >>> goal_env.load_scenario("mine.toml") == goal_env.load_scenario("slow")
        True
    """
    path = Path(path).expanduser()
    content = as_dict(load_scenario(scenario))
    needed = [version for version, keys in _KEYS_ADDED.items() if content.keys() & keys]
    content = {"format_version": max(needed, default=1), **content}
    if file_format(path) == "toml":
        text = as_toml(content)
    else:
        matrices = {key: _format_rows(content.pop(key)) for key in _MATRICES}
        entries = [f'  "{key}": {json.dumps(value)}' for key, value in content.items()]
        entries += [f'  "{key}": [\n{rows}\n  ]' for key, rows in matrices.items()]
        text = "{\n" + ",\n".join(entries) + "\n}\n"
    write_atomically(path, text)


def as_toml(content: Mapping[str, Any], table_prefix: str = "") -> str:
    """Write a scenario's keys as TOML. The names of its parts' tables begin with `table_prefix`."""
    text = tomli_w.dumps({k: v for k, v in content.items() if k not in (*_MATRICES, *PARTS)})
    text += "".join(f"{key} = [\n{_format_rows(content[key])},\n]\n" for key in _MATRICES)
    for name in filter(content.__contains__, PARTS):
        text += f"\n[{table_prefix}{name}]\n"
        text += "".join(f"{key} = {json.dumps(value)}\n" for key, value in content[name].items())
    return text


def _format_rows(matrix: list[list[float]]) -> str:
    """Write a matrix with one row to a line, which suits both JSON and TOML."""
    return ",\n".join(f"    {row}" for row in matrix)
