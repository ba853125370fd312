"""What all problems of one kind share: their names, their files, and the agents for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from goal_env._support.types import Record


@dataclass(frozen=True, eq=False, kw_only=True)
class Kind:
    """A kind of problem: a link, a model or a network. As text it is its `name`.

    Attributes:
        name: what tables call it.
        in_words: what a sentence calls it.
        argument: the name under which environments and agents take the definition, and keep it.
        environment: the id of its Gymnasium environment.
        picture: the class that renders its slots, as `module:name`, since it loads Matplotlib.
        keys: the arguments of the definition that can be overridden.
        flags: the settings that a command's flags may change.
        other_flag: what is said of a {flag} for any other setting.
        agents: the class in `baselines` of each agent that can run on it, by the agent's name.
        describes: whether an object is a definition of this kind. Of several kinds, the last is it.
        claims: whether a file's keys describe this kind. Again the last is it.
        as_dict: it turns a definition into plain data.
        from_dict: it undoes that, and is given the folder of any files that the data names.
        load: the public function that loads a definition, and refuses one of another kind.
        save: it writes a definition to a file that `load_problem` reads.
        cost_name: what a plot calls the cost.
        own_formats: what reads each ending of a file's name, besides .toml and .json.
    """

    name: str
    in_words: str
    argument: str
    environment: str
    picture: str
    keys: tuple[str, ...]
    flags: tuple[str, ...]
    other_flag: str
    agents: Mapping[str, str]
    describes: Callable[[object], bool]
    claims: Callable[[Mapping[str, object]], bool]
    as_dict: Callable[[Any], Record]
    from_dict: Callable[[Mapping[str, object], Path], Any]
    load: Callable[..., Any]
    save: Callable[[Any, Path], None]
    cost_name: str = "cost"
    own_formats: Mapping[str, Callable[[Path], Any]] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.name
