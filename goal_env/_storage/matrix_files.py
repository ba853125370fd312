"""Reading a matrix from a CSV, JSON, NumPy or MATLAB file. Nothing is ever unpickled."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from goal_env._storage.documents import check_nesting, read_document
from goal_env._storage.matrix_text import Row, read_cells, read_grid
from goal_env._storage.text import check_bytes, file_errors, library_errors
from goal_env._support.errors import InputError
from goal_env._support.matrices import LabelledMatrix, as_matrix, check_size

_USUAL_NAMES = {
    "transition": ("transition", "p"),
    "cost": ("cost", "c"),
    "channel.transition": ("channel", "q"),
}


def read_matrix(key: str, name: str, folder: Path = Path()) -> LabelledMatrix:
    """Read the matrix for `key` from the file `name`. `model.mat:P` picks a MATLAB variable."""
    picked = re.fullmatch(r"(.+\.mat):(\w+)", name, re.IGNORECASE)
    if "\0" in name:
        raise InputError(f"{key} names no file: {name!r}")
    path = folder / Path(picked[1] if picked else name).expanduser()
    if not path.exists() and "\\" in name:  # written on Windows
        return read_matrix(key, name.replace("\\", "/"), folder)
    with file_errors(path):
        check_bytes(path.stat().st_size)
        suffix = path.suffix.lower()
        if suffix == ".npy":
            with library_errors(".npy"):  # It is mapped, so its shape is checked before it is read.
                data: Any = np.lib.format.open_memmap(path, mode="r")
            if data.ndim > 2:
                raise InputError(f"it must hold a square matrix, not the shape {data.shape}")
        elif suffix == ".mat":
            data = _read_matlab(path, key, picked[2] if picked else None)
        else:
            data = read_inline(key, read_document(path)) if suffix == ".json" else read_grid(path)
        return replace(as_matrix(key, data), origin=str(path))


def read_inline(key: str, rows: object) -> object:
    """Read cells such as "1/3" in a list of rows as numbers. Anything else is returned as it is."""
    if not isinstance(rows, list):
        return rows
    square = all(isinstance(row, list) and len(row) == len(rows) for row in rows)
    if not square or all(type(cell) in (int, float) for row in rows for cell in row):
        return rows
    check_nesting({key: rows})
    texts = [Row(number, list(map(str, row)), len(row)) for number, row in enumerate(rows, 1)]
    return read_cells(texts, ",", f"{key}, row")


def _read_matlab(path: Path, key: str, variable: str | None) -> object:
    """Return the named variable, or else the only matrix, or else the one named after `key`."""
    from scipy import io, sparse

    with library_errors("MATLAB data of version 7 or older (save it with '-v7')"):
        sizes = {
            name: max(shape)
            for name, shape, kind in io.whosmat(path)
            if len(shape) == 2 and min(shape) > 1 and kind not in ("cell", "struct", "char")
        }
        names = [name for name in sizes if name == variable or not variable]
        if len(names) > 1:
            names = [name for name in names if name.lower() in _USUAL_NAMES[key]]
        if len(names) != 1:
            raise InputError(
                f"cannot tell which is {variable or key!r} among the matrices {list(sizes)}: "
                "pick one as 'file.mat:NAME'"
            )
        check_size(names[0], sizes[names[0]])
        # On some damaged files SciPy crashes the interpreter, so another one tries first.
        trial = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], variable_names=sys.argv[2:])"
        if subprocess.run(
            [sys.executable, "-Pc", trial, path, *names], capture_output=True
        ).returncode:
            raise InputError("a damaged MATLAB file")
        matrix = io.loadmat(path, variable_names=names)[names[0]]
        if sparse.issparse(matrix):
            matrix.tocsc().check_format()
        return matrix
