"""Network files, and the public `Network`, whose sources may be names or files."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from goal_env._errors import InputError, shown, unknown
from goal_env._model.network import NETWORK_KEYS, Links, Problem, problem_as_dict
from goal_env._model.scenario import Scenario
from goal_env._model.tasks import is_named, named
from goal_env._storage import scenarios
from goal_env._storage.documents import check_nesting
from goal_env._storage.records import check_version, write_atomically
from goal_env._storage.scenarios import ScenarioLike, load_scenario, read_content, save_scenario
from goal_env._storage.text import file_errors
from goal_env._types import PathLike

FORMAT_VERSION = 1


class Network(Links):
    """Independent links that share channels. Its cost is the sum of theirs. Immutable.

    Args:
        sources: each a `Scenario`, a name, the path of a scenario file, or a dict of `Scenario`'s
            arguments. Their own budgets play no part.
        counts: how many links there are of each source; by default one. Links are numbered in
            this order.
        channels: M, the most links that may send in a slot.
        budget: the most that all sending together may cost per slot in the long run, if any.
    """

    def __init__(
        self,
        sources: Sequence[ScenarioLike],
        counts: Sequence[int] | None = None,
        channels: int = 1,
        budget: float | None = None,
    ) -> None:
        super().__init__(_load_sources(sources, Path()), counts, channels, budget)


NetworkLike: TypeAlias = Links | PathLike | Mapping[str, object]
ProblemLike: TypeAlias = NetworkLike | Scenario


def _load_sources(sources: object, folder: Path) -> list[Scenario]:
    """Load each source of a network. Files are looked for in `folder`."""
    if not isinstance(sources, list | tuple) or not sources:
        raise InputError(f"sources must be a list of at least one source, not {shown(sources)}")
    loaded = []
    for k, source in enumerate(sources):
        try:
            if isinstance(source, Mapping):
                source = scenarios.from_dict(source, folder)
            elif isinstance(source, str) and not is_named(source) and Path(source).suffix:
                source = folder / Path(source).expanduser()
            loaded.append(load_scenario(source))
        except InputError as error:
            raise InputError(f"sources[{k}]: {error}") from None
    return loaded


def _from_dict(content: Mapping[str, object], folder: Path) -> Problem:
    """Build the network or the single link that a file's keys describe."""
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
    sources = _load_sources(content.pop("sources"), folder)
    # The values are as the file has them, and `Network` checks their types.
    arguments: dict[str, Any] = {key: scenarios.parse_numbers(v) for key, v in content.items()}
    return Network(sources, **arguments)


def load_problem(problem: ProblemLike) -> Problem:
    """Load a link or a network, whichever the argument describes."""
    if isinstance(problem, Links | Scenario):
        return problem
    if isinstance(problem, Mapping):
        return _from_dict(problem, Path())
    if is_named(problem):
        return _from_dict(named(problem), Path())
    path, content = read_content(problem)
    with file_errors(path):
        return _from_dict(content, path.parent)


def load_network(network: NetworkLike, **overrides: object) -> Network:
    """Load a network from a task's name, a .toml or .json file, a dict, or a `Network`.

    Keyword arguments of `Network` override its values.
    """
    loaded = load_problem(network)
    if not isinstance(loaded, Network):
        raise InputError(
            f"{network!s:.60} is a single link, not a network: Network([...]) takes it as a source"
        )
    return loaded.replace(**overrides)


def save_network(network: NetworkLike, path: PathLike) -> None:
    """Write a .toml or .json file that loads as an equal network. It replaces any file there."""
    path = Path(path).expanduser()
    content = {"format_version": FORMAT_VERSION, **problem_as_dict(load_network(network))}
    sources = content.pop("sources")
    if scenarios.file_format(path) == "toml":
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in content.items())
        text += "".join(f"\n[[sources]]\n{scenarios.as_toml(one, 'sources.')}" for one in sources)
    else:
        lines = ",\n".join(f"    {json.dumps(source)}" for source in sources)
        text = f'{json.dumps(content)[:-1]}, "sources": [\n{lines}\n]}}\n'
    write_atomically(path, text)


def save_problem(problem: Problem, path: Path) -> None:
    """Write a link or a network to a file of its own kind."""
    if isinstance(problem, Scenario):
        save_scenario(problem, path)
    else:
        save_network(problem, path)
