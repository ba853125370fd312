"""Finding one of a problem's encodings: by its name, or from an observation."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from goal_env._core.encodings import DictEncoding, Encoding, Index
from goal_env._core.state import State
from goal_env._core.views import View
from goal_env._support.errors import InputError, unknown
from goal_env._support.types import Array, Observation, PerBudget


class Catalogue:
    """The encodings of one view, by the names that users choose them by."""

    def __init__(self, view: View, named: Mapping[str, type[Encoding]]) -> None:
        self.view, self.classes = view, named

    def named(self, name: str, queue_limit: PerBudget, queue_levels: int | None = None) -> Encoding:
        """Return the encoding that `observation=name` asks for."""
        if not isinstance(name, str) or name not in self.classes:
            raise unknown("observation", name, self.classes)
        if queue_levels is None:
            return self.classes[name](self.view, queue_limit)
        if name != "discrete":
            raise InputError(f'queue_levels is for observation="discrete", not {name!r}')
        return Index(self.view, queue_limit, queue_levels)

    def read(self, observation: Observation, last_batch: int | None = None) -> State:
        """Return the state that one observation or a batch shows, in whichever encoding.

        `last_batch` is the size of the batch that the same agent was given before: 0 for a single
        observation, and None if there was none.
        """
        if isinstance(observation, Mapping):
            return self.view.state(DictEncoding(self.view, 1.0).decode(observation)[0])
        values = np.asarray(observation)
        encoding = self._array_encoding(values)
        is_integers = values.dtype.kind in "iu" and values.ndim < 2 and (values >= 0).all()
        if is_integers and "discrete" in self.classes:
            # Environments give vectors as floats and indices as integers, so an array's type tells
            # three indices from one triple. A list of Python integers may be either.
            is_list = isinstance(observation, list | tuple) and type(observation[0]) is int
            could_be_vector = is_list and encoding and encoding.could_give(values[None])
            if not could_be_vector or values.size == last_batch:
                encoding = Index(self.view, 1.0)
            elif last_batch is None:
                raise InputError(
                    f"a list of {len(values)} integers may be one observation or a batch: pass "
                    'floats for one, or an integer array for a batch of "discrete" observations'
                )
        if encoding is None:
            raise InputError(f"shape {values.shape} is no observation of {self.view.description}")
        return self.view.state(encoding.decode(values)[0])

    def _array_encoding(self, values: Array) -> Encoding | None:
        """Return the encoding that one observation or a batch of this shape and content is in."""
        for batch in (values[None], values):
            fitting = self._by_shape.get(batch.shape[1:], [])
            if len(fitting) > 1:
                fitting = [one for one in fitting if one.could_give(batch)] or fitting
            if fitting:
                return fitting[0]
        return None

    @cached_property
    def _by_shape(self) -> dict[tuple[int, ...], list[Encoding]]:
        """The encodings whose observations are arrays of floats, by the shape of one."""
        by_shape: dict[tuple[int, ...], list[Encoding]] = {}
        for cls in self.classes.values():
            if issubclass(cls, DictEncoding | Index):
                continue
            with suppress(InputError):
                encoding = cls(self.view, 1e30)
                by_shape.setdefault(encoding.space().shape or (), []).append(encoding)
        return by_shape
