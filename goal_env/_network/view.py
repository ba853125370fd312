"""What an agent sees of a network."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._core.state import State
from goal_env._core.views import View, space_of_values
from goal_env._model.view import ModelView
from goal_env._network.network import Network, layout_of
from goal_env._network.source import NetworkState
from goal_env._network.tables import TablesOfModels
from goal_env._support.errors import InputError
from goal_env._support.types import Array, PerCopy


class NetworkView(View):
    """A network's scheduler sees of each link what its own agent would.

    A field that a link lacks or hides shows as 0, and is left out if that is so on every link.
    Links and models share the entry of any field that they call alike.
    """

    #: For each field that a model has, its value in each of the models' states.
    _of_models: Mapping[str, TablesOfModels] = MappingProxyType({})

    def __init__(self, network: Network) -> None:
        self.network, self.layout = network, layout_of(network)
        self.has_queue, self.description = network.budget is not None, str(network)
        layout = self.layout
        self.sizes = sizes = {
            name: own for name, own in layout.sizes.items() if name != "state_index"
        }
        members = range(len(layout.members))
        self._hidden = layout.per_link([member.hides_source for member in layout.members])
        self._hides_any = bool(self._hidden.any())
        if any("source" in one.sizes and not one.hides_source for one in layout.members):
            sizes["source"] = np.where(self._hidden, 1, sizes["source"])
        else:
            sizes.pop("source", None)
        self._link_fields, self._of_models = set(sizes), {}
        #: The values of each field that has negative numbers or fractions.
        self._real_fields: dict[str, Array] = {}
        self._views = views = {k: one.view for k, one in enumerate(layout.members) if one.view}
        for name in dict.fromkeys(name for view in views.values() for name in view.sizes):
            columns = {k: _shown_column(view, name) for k, view in views.items()}
            own = [int(columns[k].max()) + 1 if _is_counted(columns.get(k)) else 1 for k in members]
            sizes[name] = np.maximum(sizes.get(name, 1), layout.per_link(own))
            if not all(map(_is_counted, columns.values())):
                self._real_fields[name] = np.vstack([0, *columns.values()])
            zero = np.zeros(1, np.result_type(*columns.values()))
            self._of_models[name] = TablesOfModels(layout, columns, zero, zero[0])

    def known(self, state: State) -> State:
        return self._with_hidden_sources(state, state.sample)

    def _with_hidden_sources(self, state: State, shown: PerCopy) -> State:
        if not self._hides_any:
            return state
        return state._replace(source=np.where(self._hidden, shown, state.source))

    def seen(self, fields: Mapping[str, Array]) -> State:
        if not self._of_models:
            return NetworkState(**fields)
        index = np.zeros(np.shape(next(iter(fields.values()))), np.int64)
        is_link = np.ones(len(self._hidden), bool)
        for which, view in self._views.items():
            links = self.layout.links_by_source[which]
            index[..., links] = view.seen(
                {name: fields[name][..., links] for name in view.sizes}
            ).state_index
            is_link[links] = False
        return NetworkState(
            **{k: fields[k] * is_link for k in self._link_fields}, state_index=index
        )

    def settable(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(
                [*(name for name in self.layout.sizes if name != "state_index"), *self.sizes]
            )
        )

    def fields(self, state: State) -> list[PerCopy]:
        state = self._with_hidden_sources(state, 0)
        if not self._of_models:
            return super().fields(state)
        return [
            (getattr(state, name) if name in self._link_fields else 0)
            + (self._of_models[name](state)[..., 0] if name in self._of_models else 0)
            for name in self.sizes
        ]

    def batch_as_dict(self, state: State) -> dict[str, Array]:
        return dict(zip(self.sizes, map(np.array, self.fields(state)), strict=True))

    def field_space(self, name: str) -> Space[object]:
        if name in self._real_fields:
            return space_of_values(self._real_fields[name], self.sizes[name].shape)
        return spaces.MultiDiscrete(self.sizes[name])

    def is_one_copy(self, state: State) -> bool:
        return max(map(np.ndim, state)) == 1

    def state(self, fields: Sequence[ArrayLike]) -> State:
        checked = {}
        for (name, sizes), field in zip(self.sizes.items(), map(np.asarray, fields), strict=True):
            if field.ndim not in (1, 2) or field.shape[-1] != len(sizes):
                raise InputError(
                    f"the observed {name} needs an entry for each of the {len(sizes)} sources, "
                    f"not the shape {field.shape}"
                )
            if name in self._real_fields:  # The models check these.
                checked[name] = field
                continue
            with np.errstate(invalid="ignore"):
                checked[name] = numbers = field.astype(np.int64)
            if (wrong := (numbers != field) | (numbers < 0) | (numbers >= sizes)).any():
                link = np.argwhere(wrong)[0, -1]
                raise InputError(
                    f"the {name} of source {link} must be a state from 0 to {sizes[link] - 1}"
                )
        return self.known(self.seen(checked))


def _shown_column(view: ModelView, name: str) -> Array:
    """Return a table [state, 1] of what a model shows under this name, or of zeros."""
    column = view.columns.get(name, np.zeros(view.space.size, int))
    return (view.values[name][column] if name in view.values else column)[:, None]


def _is_counted(column: Array | None) -> bool:
    """Return whether there is a column, and it has only whole numbers from 0 up."""
    return column is not None and column.dtype.kind == "i" and bool(column.min() >= 0)
