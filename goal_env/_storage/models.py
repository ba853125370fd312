"""Model files: NumPy's .npz, which is read without unpickling, or JSON with the same keys."""

from __future__ import annotations

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from goal_env._errors import InputError, shown, unknown
from goal_env._model.model import Model, model_of, outcomes_of
from goal_env._model.outcomes import MOST_OUTCOMES, Outcomes, check_limits
from goal_env._model.plain_states import plain_states, states_from_plain
from goal_env._storage.archives import check_unpacked_size, file_kind, unpacked_size
from goal_env._storage.documents import check_nesting
from goal_env._storage.records import check_version, write_atomically
from goal_env._storage.text import file_errors
from goal_env._types import Array, PathLike, Record

FORMAT_VERSION = 1
ModelLike: TypeAlias = Model | PathLike | Mapping[str, object]

#: The key by which a model's data is told from a link's or a network's.
MARK = "outcome_counts"
_ARRAYS = ("start", MARK, *Outcomes._fields[1:])
_KEYS = ("format_version", "budget", "states", *_ARRAYS)
_MOST_BYTES = 36 * MOST_OUTCOMES


def model_as_dict(model: Model) -> Record:
    """Return a model as plain data, which `model_from_dict` takes."""
    return _description(model) | {key: values.tolist() for key, values in _arrays(model).items()}


def _description(model: Model) -> Record:
    states = plain_states(model.states)
    return {"format_version": FORMAT_VERSION, "budget": model.budget, "states": states}


def _arrays(model: Model) -> dict[str, Any]:
    return dict(zip(_ARRAYS, (model.start, *outcomes_of(model)), strict=True))


def model_from_dict(content: Mapping[str, Any]) -> Model:
    """Build the model that a file's keys describe."""
    check_version(content.get("format_version"), FORMAT_VERSION)
    for key in content.keys() - _KEYS:
        raise unknown("key", key, _KEYS)
    for key in _KEYS:
        if key not in content:
            raise InputError(f"the key {key!r} is missing")
    check_nesting({"budget": content["budget"]})
    counts = _numbers(MARK, content[MARK], whole=True)
    if counts.ndim != 2 or not counts.size or counts.min() < 0 or counts.max() > MOST_OUTCOMES:
        raise InputError(f"{MARK} must have a number of outcomes for each state and action")
    size, total = len(counts), int(counts.sum())
    check_limits(size, counts.shape[1], total)
    start, *columns = (
        _numbers(key, content[key], size if key == "start" else total, whole=key == "next_state")
        for key in _ARRAYS
        if key != MARK
    )
    outcomes, states = Outcomes(counts, *columns), states_from_plain(content["states"])
    if len(states) != size or ((outcomes.next_state < 0) | (outcomes.next_state >= size)).any():
        raise InputError(f"states and next_state must fit the {size:,} rows of {MARK}")
    if not ((start >= 0).all() and abs(start.sum() - 1) <= 1e-9):
        raise InputError("start must be probabilities that add up to 1")
    return model_of(states, start, outcomes, content["budget"])


def _numbers(key: str, given: Any, length: int | None = None, *, whole: bool = False) -> Array:
    try:
        values = np.array(given)
    except ValueError:  # Its rows are of different lengths.
        values = np.array(None)
    if (
        whole
        and values.dtype.kind == "f"
        and ((abs(values) < 2**53) & (values == values.round())).all()
    ):
        values = values.astype(np.int64)  # Some programs write every number with a point.
    if values.dtype.kind not in ("iu" if whole else "iuf"):
        raise InputError(f"{key} must be an array of {'whole ' * whole}numbers, not {shown(given)}")
    if length is not None and values.shape != (length,):
        raise InputError(f"{key} must have {length:,} entries, not the shape {values.shape}")
    return values.astype(np.int64 if whole else float, copy=False)


def is_npz(name: object) -> TypeGuard[PathLike]:
    """Return whether this is the name of a .npz file, which only a model can be."""
    return isinstance(name, str | os.PathLike) and Path(name).suffix.lower() == ".npz"


def read_npz(name: PathLike) -> Model:
    """Read a model from a .npz file."""
    path = Path(name).expanduser()
    with file_errors(path):
        if file_kind(path) != "zip":
            raise InputError("this is not a .npz file")
        check_unpacked_size(unpacked_size(path), _MOST_BYTES)
        with zipfile.ZipFile(path) as archive:
            if not {f"{MARK}.npy", "description.npy"} <= set(archive.namelist()):
                raise InputError(
                    "save_model did not write this. Model.from_arrays takes arrays of your own"
                )
            try:
                content = {m.filename[:-4]: _array(archive.read(m)) for m in archive.infolist()}
                description = dict(json.loads(content.pop("description").tobytes()))
            except (ValueError, TypeError, RuntimeError, SyntaxError, TokenError) as error:
                raise InputError(f"a damaged model file ({error!s:.80})") from None
        return model_from_dict(description | content)


def _array(content: bytes) -> Array:
    """Read a .npy file in place. NumPy's own reader takes whatever memory the header asks for."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
    values = np.frombuffer(content, dtype, offset=file.tell())
    return values.reshape(shape, order="F" if is_fortran else "C")


def write_model(model: Model, name: PathLike) -> None:
    """Write a .npz or .json file."""
    path = Path(name).expanduser()
    if path.suffix.lower() == ".json":
        write_atomically(path, json.dumps(model_as_dict(model)) + "\n")
        return
    if not is_npz(path):
        raise InputError(f"{path}: the name of a model file must end in .npz or .json")
    description = np.frombuffer(json.dumps(_description(model)).encode(), np.uint8)
    np.savez_compressed(content := io.BytesIO(), description=description, **_arrays(model))
    write_atomically(path, content.getvalue())
