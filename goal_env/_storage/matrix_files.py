"""Reading a matrix from a CSV, JSON, NumPy or MATLAB file. Nothing is ever unpickled."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from goal_env._errors import InputError
from goal_env._matrices import LabelledMatrix, as_matrix
from goal_env._storage.documents import check_nesting, read_json
from goal_env._storage.matlab import read_variable
from goal_env._storage.matrix_text import Row, read_cells, read_grid
from goal_env._storage.text import check_file_size, file_errors


def read_matrix(key: str, name: str, folder: Path = Path()) -> LabelledMatrix:
    """Read the matrix for `key` from the file `name`. `model.mat:P` picks a MATLAB variable."""
    picked = re.fullmatch(r"(.+\.mat):(\w+)", name, re.IGNORECASE)
    if "\0" in name:
        raise InputError(f"{key} names no file: {name!r}")
    path = folder / Path(picked[1] if picked else name).expanduser()
    if not path.exists() and "\\" in name:  # written on Windows
        return read_matrix(key, name.replace("\\", "/"), folder)
    with file_errors(path):
        check_file_size(path)
        if path.suffix.lower() == ".npy":
            data = _read_npy(path)
        elif path.suffix.lower() == ".mat":
            data = read_variable(path, key, picked[2] if picked else None)
        elif path.suffix.lower() == ".json":
            data = read_inline(key, _read_json(path))
        else:
            data = read_grid(path)
        return replace(as_matrix(key, data), origin=str(path))


def read_inline(key: str, rows: object) -> object:
    """Read cells such as "1/3" in a list of rows as numbers. Anything else is returned as it is."""
    if not isinstance(rows, list):
        return rows
    square = all(isinstance(row, list) and len(row) == len(rows) for row in rows)
    if not square or all(type(cell) in (int, float) for row in rows for cell in row):
        return rows
    check_nesting({key: rows})
    texts = [Row(number, [str(cell) for cell in row]) for number, row in enumerate(rows, 1)]
    return read_cells(texts, ",", f"{key}, row")


def _read_json(path: Path) -> object:
    rows = read_json(path)
    if not isinstance(rows, list):
        raise InputError("a matrix in JSON must be a bare array of rows")
    return rows


def _read_npy(path: Path) -> object:
    try:
        # Mapped, so that the shape is checked before any memory is taken.
        values = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # a damaged header raises almost anything
        raise InputError(f"not a .npy file of numbers ({error!s:.100})") from None
    if values.ndim > 2:
        raise InputError(f"it must hold a square matrix, not an array of shape {values.shape}")
    return values
