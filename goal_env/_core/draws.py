"""Where the randomness of a slot comes from.

Each episode has a 64-bit key, and the draws of slot t are a function of the key and t alone
(SplitMix64; Steele, Lea and Flood, 2014). So actions never shift what chance
decides. And thousands of copies with seeds of their own advance in a few array operations, which
NumPy's generators cannot do. Probabilities are resolved to 2⁻³².
"""

from typing import TypeAlias

import numpy as np

from goal_env._support.types import Array, PerCopy

#: The uniform whole numbers that decide one slot.
Draws: TypeAlias = tuple[PerCopy, ...]
#: A key advances by this much in each slot.
STRIDE = np.array(0x9E3779B97F4A7C15, np.uint64)
# NumPy takes these more quickly as arrays than as numbers.
_27, _30, _31, _32, _FIRST_FACTOR, _SECOND_FACTOR = (
    np.array(value, np.uint64) for value in (27, 30, 31, 32, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


def random_bits(keys: Array) -> tuple[Array, Array]:
    """Return the high and the low 32 bits of each key's hash."""
    bits = keys >> _30
    bits ^= keys
    bits *= _FIRST_FACTOR
    bits ^= bits >> _27
    bits *= _SECOND_FACTOR
    bits ^= bits >> _31
    low = bits.astype(np.uint32)
    bits >>= _32
    return bits.view(np.int64), low
