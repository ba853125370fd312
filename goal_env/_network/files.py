"""Network files, in TOML or JSON."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from goal_env._core.load import file_format, load_definition
from goal_env._link.files import as_toml, parse_numbers
from goal_env._model.problem import ModelProblem
from goal_env._network.network import NETWORK_KEYS, Network, layout_of, network_as_dict
from goal_env._network.sources import load_sources
from goal_env._storage.documents import check_nesting, parse_json
from goal_env._storage.records import check_version, write_atomically
from goal_env._storage.text import MAX_FILE_BYTES
from goal_env._support.errors import InputError, unknown
from goal_env._support.types import PathLike

#: Version 2 added links that pull or guess, 3 models, and 4 `exactly`. A file has the lowest that
#: it can.
FORMAT_VERSION = 4
#: TOML has no null, so there a model is the text of its JSON, under this key.
_MODEL_TEXT = "model_json"


NetworkLike: TypeAlias = Network | PathLike | Mapping[str, object]


def network_from_dict(content: Mapping[str, object], folder: Path) -> Network:
    """Build the network that a file's keys describe. Its sources' files are in `folder`."""
    check_nesting(content)
    content = dict(content)
    check_version(content.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    for key in content:
        if key not in NETWORK_KEYS:
            raise unknown("key", key, (*NETWORK_KEYS, "format_version"))
    if "sources" not in content:
        raise InputError("the key 'sources' is missing")
    listed = content.pop("sources")
    listed = list(map(_unpacked, listed)) if isinstance(listed, list) else listed
    sources = load_sources(listed, content.get("budget"), folder)
    # The values are as the file has them, and `Network` checks their types.
    arguments: dict[str, Any] = {key: parse_numbers(v) for key, v in content.items()}
    return Network(sources, **arguments)


def _unpacked(source: object) -> object:
    """Return a source of a file, with any model's JSON read."""
    if not isinstance(source, dict) or source.keys() != {_MODEL_TEXT}:
        return source
    try:
        return dict(parse_json(source[_MODEL_TEXT]))
    except (TypeError, ValueError) as error:
        raise InputError(f"{_MODEL_TEXT} must be the JSON of a model: {error!s:.200}") from None


def load_network(network: NetworkLike, **overrides: object) -> Network:
    """Load a network from a task's name, a .toml or .json file, a dict, or a `Network`.

    Keyword arguments of `Network` override its values.

    Example:
        >>> goal_env.load_network("small-network-v0", channels=2).n_links
        3
    """
    refusals = {
        "link": f"{network!s:.60} is a single link, not a network: "
        "Network([...]) takes it as a source",
        "model": "this is a Model, and a network is needed: Network([...]) takes it as a source",
    }
    return load_definition(network, refusals=refusals).replace(**overrides)


def save_network(network: NetworkLike, path: PathLike) -> None:
    """Write a .toml or .json file that loads as an equal network. It replaces any file there.

    Example:
        >>> network = goal_env.Network(["slow"], counts=[2], channels=1)
        >>> goal_env.save_network(network, "two.toml")
        >>> goal_env.load_network("two.toml") == network
        True
    """
    path = Path(path).expanduser()
    network = load_network(network)
    layout = layout_of(network)
    version = 4 if network.exactly else max(member.format_version for member in layout.members)
    content = {"format_version": version, **network_as_dict(network)}
    sources = content.pop("sources")
    if file_format(path) == "toml":
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in content.items())
        for one in sources:
            is_model = ModelProblem.kind.claims(one)
            text += "\n[[sources]]\n" + (
                tomli_w.dumps({_MODEL_TEXT: json.dumps(one)})
                if is_model
                else as_toml(one, "sources.")
            )
    else:
        lines = ",\n".join(f"    {json.dumps(source)}" for source in sources)
        text = f'{json.dumps(content)[:-1]}, "sources": [\n{lines}\n]}}\n'
    if len(text) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the network is too large to be read back: save its models as .npz files, and "
            "list those as its sources"
        )
    write_atomically(path, text)
