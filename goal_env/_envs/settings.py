"""An environment's arguments, checked. The scalar and the vector environment share them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from goal_env._envs.training import Conditioning, conditioning_for
from goal_env._errors import InputError, real, unexpected_keyword, unknown, whole
from goal_env._model.costs import total_cost_range
from goal_env._model.dynamics import checked_queue_limit
from goal_env._model.encodings import Encoding, Observer
from goal_env._model.interfaces import Interface, LinkInterface, NetworkInterface
from goal_env._model.network import NETWORK_KEYS
from goal_env._model.network_encodings import named_network_encoding
from goal_env._model.network_runs import network_queue_limit
from goal_env._model.recognition import named_encoding
from goal_env._model.runs import FREE, Price
from goal_env._model.scenario import KEYS
from goal_env._scoring.optima import has_optimum, solve_network
from goal_env._solvers.relaxation import relaxation
from goal_env._solvers.solver import solve_link
from goal_env._storage.networks import NetworkLike, load_network
from goal_env._storage.scenarios import ScenarioLike, load_scenario

_SHARED_KEYS = ("observation", "multiplier", "queue_limit", "for_training", "render_mode")
_noted: ContextVar[list[Observer] | None] = ContextVar("noted", default=None)


@contextmanager
def noting_encodings() -> Iterator[list[Observer]]:
    """A list that gets the encoding of each environment that is made meanwhile."""
    token = _noted.set(made := list[Observer]())
    try:
        yield made
    finally:
        _noted.reset(token)


class Settings(ABC):
    problem: Any
    queue_limit: float
    price: Price
    interface: Interface
    conditioning: Conditioning | None
    #: The parts of the state, and the queue if there is one.
    _start_keys: tuple[str, ...]

    @abstractmethod
    def _optimal_multiplier(self) -> float: ...

    @abstractmethod
    def _start_value(self, key: str, value: Any) -> Any: ...

    def _use(self, interface: Interface) -> None:
        self.interface = interface
        if (made := _noted.get()) is not None:
            made.append(interface.encoding)

    def _price(self, multiplier: str | float) -> Price:
        if not isinstance(multiplier, str):
            return Price(fixed=real("multiplier", multiplier))
        if multiplier == "optimal":
            return Price(fixed=self._optimal_multiplier())
        if multiplier != "queue":
            raise InputError(
                f"multiplier must be 'queue', 'optimal' or a number, not {multiplier!r}"
            )
        if (budget := self.problem.budget) is None:
            return FREE
        if budget == 0:
            raise InputError(
                "a budget of 0 puts no bound on the queue's price: "
                "give a fixed multiplier, a number or 'optimal'"
            )
        if self.conditioning is not None:
            return Price(slope=self.conditioning.highest_price / self.queue_limit)
        return Price(slope=total_cost_range(self.problem)[1] / budget / self.queue_limit)

    def chosen_start(self, options: Mapping[str, Any] | None) -> dict[str, Any]:
        """The parts of the start state that `reset(options=...)` sets, checked."""
        chosen: dict[str, Any] = {}
        for key, value in (options or {}).items():
            if key not in self._start_keys:
                raise unknown("reset option", key, self._start_keys)
            if key == "queue":
                limit = self.queue_limit
                chosen[key] = min(real(key, _unwrapped(value), 0, limit * (1 + 1e-7)), limit)
            else:
                chosen[key] = self._start_value(key, value)
        return chosen


def _unwrapped(value: Any) -> Any:
    """An array of one entry, as in an observation, as that entry."""
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _part_of(link: Any, key: str, value: Any, name: str) -> int:
    if not isinstance(value, str) or key not in ("source", "estimate"):
        return whole(name, value, 0, link._space.sizes.get(key, 1) - 1)
    if value not in link.labels:
        raise unknown("state" if name == key else name, value, link.labels)
    return link.labels.index(value)


def _check_keys(
    environment: str, given: Mapping[str, Any], known: tuple[str, ...], *own: str
) -> None:
    for key in given:
        if key not in known:
            raise unexpected_keyword(environment, key, (*own, *_SHARED_KEYS, *known))


class LinkSettings(Settings):
    def __init__(
        self,
        scenario: ScenarioLike,
        overrides: Mapping[str, Any],
        observation: str | Encoding | None,
        multiplier: str | float,
        queue_limit: float | None,
        queue_levels: int | None,
        for_training: bool | Conditioning,
    ) -> None:
        _check_keys("RemoteActuation-v0", overrides, KEYS, "scenario", "queue_levels")
        self.problem = link = load_scenario(scenario, **overrides)
        self.conditioning = conditioning = conditioning_for(link, for_training)
        training = conditioning is not None or observation == "features"
        self.queue_limit = limit = checked_queue_limit(link, queue_limit, training)
        self.price = self._price(multiplier)
        if observation is None:
            observation = "dict" if conditioning is None else "features"
        if not isinstance(observation, Encoding):
            observation = named_encoding(observation, link, limit, queue_levels)
        self._use(LinkInterface(link, observation))
        self._start_keys = (*link._space.names, "queue")

    def _optimal_multiplier(self) -> float:
        return solve_link(self.problem)[0].multiplier

    def _start_value(self, key: str, value: Any) -> Any:
        return _part_of(self.problem, key, _unwrapped(value), key)


class NetworkSettings(Settings):
    def __init__(
        self,
        network: NetworkLike,
        overrides: Mapping[str, Any],
        observation: str | None,
        action: str | None,
        multiplier: str | float,
        queue_limit: float | None,
        for_training: bool | Conditioning,
    ) -> None:
        _check_keys("RemoteActuationNetwork-v0", overrides, NETWORK_KEYS, "network", "action")
        self.problem = links = load_network(network, **overrides)
        self.conditioning = conditioning = conditioning_for(links, for_training)
        training = conditioning is not None or observation == "features"
        self.queue_limit = limit = network_queue_limit(links, queue_limit, training)
        self.price = self._price(multiplier)
        if links.budget is None and self.price != FREE:
            raise InputError("a network without a budget has no price: leave out multiplier")
        if observation is None:
            observation = "dict" if conditioning is None else "features"
        encoding = named_network_encoding(observation, links, limit)
        self._use(NetworkInterface(links, encoding, action))
        self._start_keys = (*links._sizes, *["queue"] * (links.budget is not None))

    def _optimal_multiplier(self) -> float:
        network = self.problem
        if network.budget is None:
            return 0.0
        return (solve_network(network) if has_optimum(network) else relaxation(network)).multiplier

    def _start_value(self, key: str, value: Any) -> Any:
        network, kinds = self.problem, list(self.problem._kinds)
        if not isinstance(value, list | tuple | np.ndarray) or np.shape(value) != (
            network.n_links,
        ):
            raise InputError(
                f"the reset option {key} needs an entry for each of the {network.n_links} sources"
            )
        return np.array(
            [
                _part_of(kinds[kind], key, entry, f"{key} of source {k}")
                for k, (kind, entry) in enumerate(zip(network._kind_of, value, strict=True))
            ]
        )
