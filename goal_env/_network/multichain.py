"""Finding out whether a network's joint process is multichain (Puterman 1994, section 8.3).

Sources that each reach all their states may still be locked together by the channels that they
share. The optimum may then depend on the start, and relative value iteration does not converge.
"""

from collections.abc import Iterator

import numpy as np

from goal_env._network.joint import JointChain
from goal_env._network.network import layout_of
from goal_env._support.errors import ConvergenceError, InputError
from goal_env._support.types import Array


class NoSingleOptimum(InputError, ConvergenceError):
    """The cause is in the input. As after any failure to converge, a bound can still be had."""


def check_weakly_communicating(chain: JointChain) -> None:
    """Refuse a chain in which a run can stay away for good from a closed class, and name states."""
    inside = 0
    while True:
        ahead, behind = (
            _closure(chain, inside, forward=True),
            _closure(chain, inside, forward=False),
        )
        if not (ahead & ~behind).any():
            break
        inside = int((ahead & ~behind).argmax())
    outside = ~ahead
    while True:
        can_stay = np.any([~leaves for leaves in _may_enter(chain, ~outside)], axis=0)
        if can_stay[outside].all():
            break
        outside &= can_stay
    if outside.any():
        away, closed = (_state_name(chain, state) for state in (int(outside.argmax()), inside))
        raise NoSingleOptimum(
            f"the network's optimum depends on the start: its sources cannot get from the states "
            f"{closed} to {away}, and from there they can keep away for good. relax gives a lower "
            "bound"
        )


def _may_enter(chain: JointChain, states: Array) -> Iterator[Array]:
    """Yield for each action whether a step from each state may lead to a marked one."""
    return (means > 0 for means in chain.next_means(1.0 * states))


def _closure(chain: JointChain, state: int, *, forward: bool) -> Array:
    """Mark the states that some policy reaches from this one, or else those that reach it."""
    marked = np.arange(chain.size) == state
    while True:
        if forward:
            new = chain.advance(1.0 * marked, lambda action: np.ones(1)) > 0
        else:
            new = np.any(list(_may_enter(chain, marked)), axis=0)
        if marked[new].all():
            return marked
        marked |= new


def _state_name(chain: JointChain, state: int) -> str:
    layout = layout_of(chain.network)
    indices = layout.index(chain.states(slice(state, state + 1)))[0]
    problems = (layout.members[which].problem for which in layout.source_of)
    return f"({', '.join(x.tables.state_name(k) for x, k in zip(problems, indices, strict=True))})"
