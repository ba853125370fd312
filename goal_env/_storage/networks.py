"""Network files, and loading a problem that may be of any kind."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from goal_env._errors import InputError, unknown
from goal_env._model.model import Model
from goal_env._model.network import NETWORK_KEYS, Network, network_as_dict
from goal_env._model.scenario import Scenario, options_of
from goal_env._model.tasks import is_named, named
from goal_env._storage import models, scenarios
from goal_env._storage.documents import check_nesting
from goal_env._storage.models import ModelLike
from goal_env._storage.records import check_version, write_atomically
from goal_env._storage.scenarios import read_content
from goal_env._storage.text import file_errors
from goal_env._types import PathLike

FORMAT_VERSION = 2  # has links that pull or guess. Any other network is still written as version 1


NetworkLike: TypeAlias = Network | PathLike | Mapping[str, object]
ProblemLike: TypeAlias = NetworkLike | Scenario | Model
Definition: TypeAlias = Scenario | Network | Model


def _from_dict(content: Mapping[str, object], folder: Path) -> Definition:
    """Build the link, the network or the model that a file's keys describe."""
    if models.MARK in content:
        return models.model_from_dict(content)
    if not content.keys() & {"sources", "counts", "channels"} or "transition" in content:
        return scenarios.from_dict(content, folder)
    check_nesting(content)
    content = dict(content)
    check_version(content.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    for key in content:
        if key not in NETWORK_KEYS:
            raise unknown("key", key, (*NETWORK_KEYS, "format_version"))
    if "sources" not in content:
        raise InputError("the key 'sources' is missing")
    sources = scenarios.load_sources(content.pop("sources"), folder)
    # The values are as the file has them, and `Network` checks their types.
    arguments: dict[str, Any] = {key: scenarios.parse_numbers(v) for key, v in content.items()}
    return Network(sources, **arguments)


def load_definition(problem: ProblemLike) -> Definition:
    """Load a link, a network or a model, whichever the argument describes."""
    if isinstance(problem, Network | Scenario | Model):
        return problem
    if models.is_npz(problem):
        return models.read_npz(problem)
    if isinstance(problem, Mapping):
        return _from_dict(problem, Path())
    if is_named(problem):
        return named(problem)
    path, content = read_content(problem)
    with file_errors(path):
        return _from_dict(content, path.parent)


def load_network(network: NetworkLike, **overrides: object) -> Network:
    """Load a network from a task's name, a .toml or .json file, a dict, or a `Network`.

    Keyword arguments of `Network` override its values.
    """
    loaded = load_definition(network)
    if isinstance(loaded, Model):
        raise InputError("this is a Model, and a network is needed here")
    if not isinstance(loaded, Network):
        raise InputError(
            f"{network!s:.60} is a single link, not a network: Network([...]) takes it as a source"
        )
    return loaded.replace(**overrides)


def save_network(network: NetworkLike, path: PathLike) -> None:
    """Write a .toml or .json file that loads as an equal network. It replaces any file there."""
    path = Path(path).expanduser()
    network = load_network(network)
    version = FORMAT_VERSION if any(map(options_of, network.sources)) else 1
    content = {"format_version": version, **network_as_dict(network)}
    sources = content.pop("sources")
    if scenarios.file_format(path) == "toml":
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in content.items())
        text += "".join(f"\n[[sources]]\n{scenarios.as_toml(one, 'sources.')}" for one in sources)
    else:
        lines = ",\n".join(f"    {json.dumps(source)}" for source in sources)
        text = f'{json.dumps(content)[:-1]}, "sources": [\n{lines}\n]}}\n'
    write_atomically(path, text)


def load_model(model: ModelLike, **overrides: float | None) -> Model:
    """Load a model from a .npz or .json file, or take a `Model`. `budget=` overrides its own."""
    if not isinstance(loaded := load_definition(model), Model):
        hint = ": its to_model() gives one" if isinstance(loaded, Scenario) else ""
        raise InputError(f"{model!s:.60} is a {type(loaded).__name__}, not a Model{hint}")
    return loaded.replace(**overrides)


def save_model(model: ModelLike, path: PathLike) -> None:
    """Write a .npz or .json file that loads as an equal model. It replaces any file there.

    Nothing is pickled. States that are numbers, text, None or tuples of those come back equal, and
    any other as the text of its `repr`.
    """
    models.write_model(load_model(model), path)
