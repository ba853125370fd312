"""A receiver that keeps its last sample J and that sample's age K, in order to pull or to guess.

Given (J, K) alone, the source has the distribution Pᴷ[J, ·], which is the receiver's *belief*. K
saturates at the *cap*: the first power at which each row of Pᴷ is within 10⁻⁹ of the stationary
distribution.
"""

import numpy as np

from goal_env._link.parts import chain_period
from goal_env._markov.threads import one_thread
from goal_env._support.errors import InputError
from goal_env._support.matrices import frozen
from goal_env._support.types import Array

#: The values of the two arguments of `Scenario` that describe the receiver, with the default first.
RECEIVER_OPTIONS = {"mode": ("push", "pull"), "receiver": ("hold", "guess")}
_FORGOTTEN = 1e-9
_TIE = 1e-12  # Expected costs that are this close, relatively, are equal.
_MOST_BELIEFS = 2**24  # This bounds the entries of all the powers of P together.
_LARGEST_CAP = 10**6  # Single precision still tells such ages apart.


class Receiver:
    """What the receiver believes and what it acts on, as tables indexed [sample, sample_age].

    Attributes:
        cap: where the sample's age saturates; at least 1.
        beliefs: the distribution of the source, along a last axis. The cap stands for all later
            ages too, so there it is the stationary distribution itself.
        estimates: what the actuator acts on.
    """

    def __init__(self, transition: Array, stationary: Array, cost: Array, *, guesses: bool) -> None:
        with one_thread():
            beliefs = np.ascontiguousarray(_powers(transition, stationary).swapaxes(0, 1))
            held = np.indices(beliefs.shape[:2])[0]
            self.estimates = _best_guesses(beliefs, cost, held) if guesses else held
        beliefs[:, -1] = stationary
        self.beliefs, self.cap = frozen(beliefs), beliefs.shape[1] - 1

    def draw_source(self, sample: Array, sample_age: Array, uniform: Array) -> Array:
        """Turn uniform numbers into states of the source that follow the belief."""
        cumulative = np.cumsum(self.beliefs[sample, sample_age], axis=-1)
        return (cumulative[..., :-1] <= uniform[..., None]).sum(axis=-1)


def _powers(transition: Array, stationary: Array) -> Array:
    """Return the powers of P from 0 to the cap, or refuse a source that has no cap within reach."""
    if (period := chain_period(transition)) > 1:
        raise InputError(
            f"a receiver that pulls or guesses needs an aperiodic source, and this one has period "
            f"{period}: its last sample would never stop mattering"
        )
    n = len(transition)
    most = min(max(_MOST_BELIEFS // n**2, 1), _LARGEST_CAP)
    powers = np.array([np.eye(n), transition])
    while np.abs(powers[-1] - stationary).max() > _FORGOTTEN:
        if (last := len(powers) - 1) >= most:
            raise InputError(
                f"the source mixes too slowly for a receiver that pulls or guesses: a sample still "
                f"matters after {most:,} slots, which is the limit for {n} states. Take longer "
                "slots, or group the source's states"
            )
        later = powers[1 : 1 + most - last] @ powers[-1]
        powers = np.concatenate([powers, later / later.sum(axis=-1, keepdims=True)])
    is_forgotten = np.abs(powers[1:] - stationary).max(axis=(1, 2)) <= _FORGOTTEN
    return powers[: is_forgotten.argmax() + 2]


def _best_guesses(beliefs: Array, cost: Array, held: Array) -> Array:
    """Return the estimate of least expected cost. Ties go to the sample, and else to the lowest."""
    expected = beliefs @ (cost - cost.min(axis=1, keepdims=True))
    is_best = expected <= expected.min(axis=-1, keepdims=True) * (1 + _TIE)
    sample_is_best = np.take_along_axis(is_best, held[..., None], axis=-1)[..., 0]
    return np.where(sample_is_best, held, is_best.argmax(axis=-1))
