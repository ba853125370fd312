"""Reading one matrix from a MATLAB file.

SciPy's reader is compiled code that can crash the interpreter on a damaged file, so it runs in
a process of its own: this file, as a script, which answers with a .npy file or with one line.
"""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np

_USUAL_NAMES = {
    "transition": ("transition", "p"),
    "cost": ("cost", "c"),
    "channel.transition": ("channel", "q"),
}
_REFUSAL_STATUS = 3


def read_variable(path: Path, key: str, variable: str | None) -> np.ndarray:
    """Return the named variable, or else the only matrix, or else the one named after `key`."""
    from goal_env._errors import InputError
    from goal_env._matrices import MOST_STATES

    arguments = [str(path), key, variable or "", str(MOST_STATES)]
    child = subprocess.run([sys.executable, "-P", __file__, *arguments], capture_output=True)
    if child.returncode == _REFUSAL_STATUS:
        raise InputError(child.stdout.decode())
    if child.returncode:
        raise InputError("not a MATLAB file, or a damaged one")
    return np.load(io.BytesIO(child.stdout), allow_pickle=False)


def _load(path: str, key: str, variable: str, max_states: int) -> np.ndarray | str:
    """Return the matrix, or a message that says why there is none."""
    from scipy import io as matlab
    from scipy import sparse

    try:
        found = matlab.whosmat(path)
    except NotImplementedError:
        return "MATLAB's v7.3 format cannot be read: save it with the option '-v7'"
    sizes = {
        name: max(shape)
        for name, shape, kind in found
        if len(shape) == 2 and min(shape) > 1 and kind not in ("cell", "struct", "char", "object")
    }
    names = [name for name in sizes if name == variable or not variable]
    if len(names) > 1:
        names = [name for name in names if name.lower() in _USUAL_NAMES[key]]
    if len(names) != 1:
        wanted = f"no matrix is named {variable!r}" if variable else f"cannot tell which is {key}"
        return f"{wanted}: it holds the matrices {list(sizes)}; pick one as 'file.mat:NAME'"
    if sizes[names[0]] > max_states:
        return (
            f"{names[0]} has {sizes[names[0]]:,} states, and the limit is {max_states:,}: "
            "group the states, as goal-env fit does with --bins"
        )
    matrix = matlab.loadmat(path, variable_names=names)[names[0]]
    if sparse.issparse(matrix):
        matrix.tocsc().check_format()
        return matrix.toarray()
    return matrix


if __name__ == "__main__":
    _result = _load(sys.argv[1], sys.argv[2], sys.argv[3], int(sys.argv[4]))
    if isinstance(_result, str):
        sys.stdout.buffer.write(_result.encode())
        sys.exit(_REFUSAL_STATUS)
    _bytes = io.BytesIO()
    np.save(_bytes, _result, allow_pickle=False)
    sys.stdout.buffer.write(_bytes.getvalue())
