"""Network files, in TOML or JSON."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from goal_env._core.load import file_format, load_definition
from goal_env._errors import InputError, unknown
from goal_env._link.files import as_toml, load_sources, parse_numbers
from goal_env._link.scenario import options_of
from goal_env._network.network import NETWORK_KEYS, Network, network_as_dict
from goal_env._storage.documents import check_nesting
from goal_env._storage.records import check_version, write_atomically
from goal_env._types import PathLike

FORMAT_VERSION = 2  # has links that pull or guess. Any other network is still written as version 1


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
    sources = load_sources(content.pop("sources"), folder)
    # The values are as the file has them, and `Network` checks their types.
    arguments: dict[str, Any] = {key: parse_numbers(v) for key, v in content.items()}
    return Network(sources, **arguments)


def load_network(network: NetworkLike, **overrides: object) -> Network:
    """Load a network from a task's name, a .toml or .json file, a dict, or a `Network`.

    Keyword arguments of `Network` override its values.
    """
    refusals = {
        "link": f"{network!s:.60} is a single link, not a network: "
        "Network([...]) takes it as a source",
        "model": "this is a Model, and a network is needed here",
    }
    return load_definition(network, refusals=refusals).replace(**overrides)


def save_network(network: NetworkLike, path: PathLike) -> None:
    """Write a .toml or .json file that loads as an equal network. It replaces any file there."""
    path = Path(path).expanduser()
    network = load_network(network)
    version = FORMAT_VERSION if any(map(options_of, network.sources)) else 1
    content = {"format_version": version, **network_as_dict(network)}
    sources = content.pop("sources")
    if file_format(path) == "toml":
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in content.items())
        text += "".join(f"\n[[sources]]\n{as_toml(one, 'sources.')}" for one in sources)
    else:
        lines = ",\n".join(f"    {json.dumps(source)}" for source in sources)
        text = f'{json.dumps(content)[:-1]}, "sources": [\n{lines}\n]}}\n'
    write_atomically(path, text)
