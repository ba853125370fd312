"""Model files: NumPy's .npz, which is read without unpickling, or JSON with the same keys."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from goal_env._core.load import load_definition
from goal_env._model.model import (
    Budget,
    Extras,
    Model,
    checked_hidden,
    extras_of,
    model_of,
    outcomes_of,
)
from goal_env._model.outcomes import (
    MOST_AMOUNTS,
    MOST_RESOURCES,
    Outcomes,
    check_limits,
    checked_names,
)
from goal_env._model.plain_states import plain_states, states_from_plain
from goal_env._storage.documents import (
    MOST_ACTIONS,
    MOST_MODEL_STATES,
    MOST_OUTCOMES,
    check_nesting,
    parse_json,
)
from goal_env._storage.records import check_version, write_atomically
from goal_env._storage.text import MAX_FILE_BYTES, check_bytes, file_errors, library_errors
from goal_env._support.errors import InputError, shown, unknown
from goal_env._support.types import Array, PathLike, Record

#: Version 2 added names and `allowed`, 3 `hidden`, and 4 `duration`. A file has the lowest that it
#: can.
FORMAT_VERSION = 4
ModelLike: TypeAlias = Model | PathLike | Mapping[str, object]

#: The key by which a model's data is told from a link's or a network's.
MARK = "outcome_counts"
_BY_OUTCOME = ("probability", "next_state", "cost", "resource")
_ARRAYS = ("start", MARK, *_BY_OUTCOME)
_KEYS = ("format_version", "budget", "states", *_ARRAYS)
_LATER_KEYS = (*Extras._fields, "duration")
_NAMES = ("resource_names", "action_names", "hidden")
_MOST_BYTES = 36 * MOST_OUTCOMES  # of one member of a .npz file
#: The most entries that each member of a .npz file may have. Those of the description are bytes.
_MOST_ENTRIES = {f"{key}.npy": MOST_OUTCOMES for key in (*_ARRAYS, "allowed", "duration")} | {
    "start.npy": MOST_MODEL_STATES,
    "resource.npy": MOST_AMOUNTS,
    "description.npy": _MOST_BYTES,
}
_MOST_HEADER_BYTES = 2**14


def model_as_dict(model: Model) -> Record:
    """Return a model as plain data, which `model_from_dict` takes."""
    return _description(model) | {key: values.tolist() for key, values in _arrays(model).items()}


def _description(model: Model) -> Record:
    states = plain_states(model.states)
    extras = extras_of(model)
    names = {key: list(getattr(extras, key)) for key in _NAMES if getattr(extras, key)}
    version = 3 if extras.hidden else 2 if names or extras.allowed is not None else 1
    if outcomes_of(model).duration is not None:
        version = 4
    return {"format_version": version, "budget": model.budget, "states": states, **names}


def _arrays(model: Model) -> dict[str, Any]:
    arrays = dict(
        zip((*_ARRAYS, "duration"), (model.start, *outcomes_of(model).arrays()), strict=False)
    )
    allowed = extras_of(model).allowed
    return arrays if allowed is None else arrays | {"allowed": allowed.astype(np.int8)}


def model_from_dict(content: Mapping[str, Any]) -> Model:
    """Build the model that a file's keys describe."""
    check_version(content.get("format_version"), FORMAT_VERSION)
    for key in content.keys() - {*_KEYS, *_LATER_KEYS}:
        raise unknown("key", key, (*_KEYS, *_LATER_KEYS))
    for key in _KEYS:
        if key not in content:
            raise InputError(f"the key {key!r} is missing")
    check_nesting({"budget": content["budget"]})
    counts = _numbers(MARK, content[MARK], whole=True)
    if counts.ndim != 2 or not counts.size or counts.min() < 0 or counts.max() > MOST_OUTCOMES:
        raise InputError(f"{MARK} must have a number of outcomes for each state and action")
    size, total = len(counts), int(counts.sum())
    check_limits(size, counts.shape[1], total)
    extras = _extras(content, counts.shape)
    by_outcome = _BY_OUTCOME + ("duration",) * ("duration" in content)
    shapes = dict.fromkeys(by_outcome, (total,)) | {"start": (size,)}
    wide = {"resource": (total, len(extras.resource_names))} if extras.resource_names else {}
    *columns, start = (
        _numbers(key, content[key], wide.get(key, shape), whole=key == "next_state")
        for key, shape in shapes.items()
    )
    outcomes, states = Outcomes(counts, *columns), states_from_plain(content["states"])
    if len(states) != size or ((outcomes.next_state < 0) | (outcomes.next_state >= size)).any():
        raise InputError(f"states and next_state must fit the {size:,} rows of {MARK}")
    if not ((start >= 0).all() and abs(start.sum() - 1) <= 1e-9):
        raise InputError("start must be probabilities that add up to 1")
    return model_of(states, start, outcomes, content["budget"], extras)


def _extras(content: Mapping[str, Any], shape: tuple[int, ...]) -> Extras:
    """Read the keys that later versions added."""
    for key in _NAMES:
        if not isinstance(content.get(key, []), list):
            raise InputError(f"{key} must be a list of names")
    resources, actions, hidden = (content.get(key, []) for key in _NAMES)
    allowed = None
    if "allowed" in content:
        flags = _numbers("allowed", content["allowed"], shape, whole=True)
        if ((allowed := flags == 1) != flags).any():
            raise InputError("allowed must have a 0 or a 1 for each state and action")
    names = checked_names("resource", resources, MOST_RESOURCES)
    return Extras(
        names, checked_names("action", actions, MOST_ACTIONS), allowed, checked_hidden(hidden)
    )


def _numbers(
    key: str, given: Any, shape: tuple[int, ...] | None = None, *, whole: bool = False
) -> Array:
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
    if shape is not None and values.shape != shape:
        entries = " × ".join(f"{length:,}" for length in shape)
        raise InputError(f"{key} must have {entries} entries, not the shape {values.shape}")
    return values.astype(np.int64 if whole else float, copy=False)


def read_npz(name: PathLike) -> Model:
    """Read a model from a .npz file."""
    path = Path(name).expanduser()
    with file_errors(path):
        with path.open("rb") as file, library_errors(".npz"), zipfile.ZipFile(file) as archive:
            if not {f"{MARK}.npy", "description.npy"} <= set(archive.namelist()):
                raise InputError(
                    "save_model did not write this. Model.from_arrays takes arrays of your own"
                )
            content = _read_members(archive)
        return model_from_dict(content)


def _read_members(archive: zipfile.ZipFile) -> Record:
    """Return a .npz file's keys and values. All headers are checked before anything else."""
    for name in archive.namelist():
        with archive.open(name) as file:
            _check_header(name, *_read_header(file))
        check_bytes(archive.getinfo(name).file_size, _MOST_BYTES)
    with archive.open("description.npy") as file:
        _read_header(file)
        content = dict(parse_json(file.read().decode()))
    for name in set(archive.namelist()) - {"description.npy"}:
        with archive.open(name) as file:
            content[name.removesuffix(".npy")] = np.lib.format.read_array(file)
    return content


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and the type in a .npy file, and leave the file at its first entry."""
    head, npy = io.BytesIO(file.read(_MOST_HEADER_BYTES)), np.lib.format
    # Version 3 differs from 2 only in the names of fields, which arrays of numbers do not have.
    is_first = npy.read_magic(head) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(head)
    file.seek(head.tell())
    return shape, dtype


def _check_header(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a member that no model has, or that is past a model's limits."""
    if name not in _MOST_ENTRIES:
        raise unknown("member", name, list(_MOST_ENTRIES))
    if dtype.kind not in "iuf" and name != "description.npy":
        raise InputError(f"a damaged model file ({name} does not hold numbers)")
    if name == f"{MARK}.npy" and len(shape) == 2:
        check_limits(shape[0], shape[1], math.prod(shape))  # Each pair has an outcome at least.
    if (size := math.prod(shape)) > (most := _MOST_ENTRIES[name]):
        raise InputError(f"a damaged model file ({name} has {size:,} entries, of at most {most:,})")


def write_model(model: Model, name: PathLike) -> None:
    """Write a .npz or .json file."""
    path = Path(name).expanduser()
    if path.suffix.lower() == ".json":
        if len(text := json.dumps(model_as_dict(model)) + "\n") > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the model is too large to be read from JSON: save it as .npz"
            )
        write_atomically(path, text)
        return
    if path.suffix.lower() != ".npz":
        raise InputError(f"{path}: the name of a model file must end in .npz or .json")
    description = np.frombuffer(json.dumps(_description(model)).encode(), np.uint8)
    np.savez_compressed(content := io.BytesIO(), description=description, **_arrays(model))
    write_atomically(path, content.getvalue())


def load_model(model: ModelLike, **overrides: Budget) -> Model:
    """Load a model from a .npz or .json file, or take a `Model`. `budget=` overrides its own.

    Example:
        >>> goal_env.load_model("hybrid-arq-v0", budget=0.1).budget
        0.1
    """
    refusals = {
        "link": f"{model!s:.60} is a Scenario, not a Model: its to_model() gives one",
        "network": f"{model!s:.60} is a Network, not a Model",
    }
    return load_definition(model, refusals=refusals).replace(**overrides)


def save_model(model: ModelLike, path: PathLike) -> None:
    """Write a .npz or .json file that loads as an equal model. It replaces any file there.

    Nothing is pickled. States that are numbers, text, None or tuples of those come back equal, and
    any other as the text of its `repr`.

    Example:
        >>> goal_env.save_model("hybrid-arq-v0", "mine.npz")
        >>> goal_env.load_model("mine.npz") == goal_env.load_model("hybrid-arq-v0")
        True
    """
    write_model(load_model(model), path)
