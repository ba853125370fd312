"""Reading a pickle without running code from it."""

import io
import pickle
from typing import Any

import numpy as np

from goal_env._support.errors import InputError, describe

#: What arrays and random generators are made of.
_NUMPY = {
    "numpy._core.multiarray": "scalar",
    "numpy._core.numeric": "_frombuffer",
    "numpy.random._pcg64": "PCG64",
    "numpy.random._pickle": "__bit_generator_ctor __generator_ctor",
    "numpy.random.bit_generator": "SeedSequence __pyx_unpickle_SeedSequence",
}


def _plain_dtype(*arguments: Any) -> np.dtype[Any]:
    """An array of objects could be made to point anywhere in memory."""
    if (dtype := np.dtype(*arguments)).kind not in "biufUS":
        raise InputError(f"it holds an array of {dtype}, which takes trust=True or --trust")
    return dtype


# These take the place of NumPy's own, which can do more than a pickle of plain arrays needs.
_REPLACED = {
    ("numpy", "dtype"): _plain_dtype,
    ("numpy", "ndarray"): object,
    ("numpy._core.multiarray", "_reconstruct"): lambda *_: np.empty(0),
}


class Restricted(pickle._Unpickler):
    """It finds only NumPy's plain arrays and the `allowed` names, unless it is told to `trust`.

    `allowed` has for each module the names in it, with spaces between them. This is Python's own
    unpickler, and not the one in C, so that a subclass can replace the objects that it builds.
    """

    def __init__(self, content: bytes, allowed: dict[str, str], trust: bool) -> None:
        super().__init__(io.BytesIO(content))
        self._allowed, self.trust = _NUMPY | allowed, trust

    def find_class(self, module: str, name: str) -> Any:
        if self.trust or name in self._allowed.get(module, "").split():
            return super().find_class(module, name)
        if (module, name) in _REPLACED:
            return _REPLACED[module, name]
        raise InputError(
            f"it names {module[:60]}.{name[:60]}, and opening it could run any code. If you trust "
            "its source, pass trust=True, or --trust to the command"
        )

    def read(self) -> Any:
        """Return the pickle's object, or raise `InputError`."""
        try:
            return self.load()
        except InputError:
            raise
        except Exception as error:  # A damaged pickle, or a user's code, may raise anything.
            raise InputError(
                f"it is damaged, or its code cannot be imported: {describe(error)}"
            ) from None
