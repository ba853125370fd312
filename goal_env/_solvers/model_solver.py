"""The constrained optimum of a `Model`, and its frontier.

The *core* of a model is a set of states that no action leaves, and in which every state can reach
every other. The optimum is found there, by `general.py` at each price of `price_search.py`. The
*outer* states are then led into the core in the cheapest way, at the optimal price and gain.

In a weakly communicating model there is one core, and every policy leaves the outer states. Any
other model is solved too if its optimum is seen to be the same from every state, and else refused.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from goal_env._errors import ConvergenceError, InputError
from goal_env._markov.chains import (
    closed_classes,
    factorise_carefully,
    factorise_quickly,
    leaky_part,
    long_run,
)
from goal_env._markov.threads import one_thread
from goal_env._markov.unichain import UnichainSolver
from goal_env._model.model import Model
from goal_env._model.policies import Mixture, TableOrMixture
from goal_env._model.states import with_states
from goal_env._solvers.general import FiniteMDP, GeneralIteration, steps_to
from goal_env._solvers.iteration import MOST_STEPS
from goal_env._solvers.price_search import FrontierSearch, Optimum
from goal_env._solvers.solver import Frontier, Solution
from goal_env._types import Array


class _Core(NamedTuple):
    """The states of a core, and the optimum within them."""

    states: Array
    optimum: Optimum


def model_occupancy(model: Model, table: Array) -> Array:
    """Return a table's long-run share of slots for each state and action, from the start."""
    transition = FiniteMDP.of(model).mixed(table)
    if len(classes := closed_classes(transition)) > 1:
        return long_run(transition, model.start)[:, None] * table
    [closed], slots = classes, np.zeros(model.n_states)
    rewards = np.column_stack([(table * x).sum(axis=1) for x in (model.cost, model.resource)])
    within = transition[closed][:, closed]
    slots[closed] = (
        UnichainSolver(within).evaluate(within, np.arange(len(closed)), rewards[closed]).law
    )
    return slots[:, None] * table


def one_table(
    model: Model, mixture: Mixture, occupancies: Sequence[Array], fillings: Sequence[Array]
) -> TableOrMixture:
    """Return one table with the averages of a mixture, or else the mixture itself.

    The table takes each action as often as the mixture does in that state. That has the same
    averages unless the mixture's tables live in separate classes. In the states that they do not
    visit, it acts as the first of the `fillings` with which the averages stay the same.
    """
    target = np.average(occupancies, axis=0, weights=mixture.weights)
    slots = target.sum(axis=1, keepdims=True)
    for filling in fillings:
        table = np.divide(target, slots, out=filling.astype(float), where=slots > 0)
        with suppress(ConvergenceError):
            error = model_occupancy(model, table) - target
            figures = (model.cost, model.resource)
            if all(abs(np.vdot(error, x)) <= 1e-10 * np.vdot(target, np.abs(x)) for x in figures):
                return table
    return mixture


def by_state(model: Model, policy: TableOrMixture) -> TableOrMixture:
    """Return the policy with tables that know their states, and so fit any model that has them."""
    if isinstance(policy, Mixture):
        return Mixture(tuple(by_state(model, table) for table in policy.tables), policy.weights)  # type: ignore[misc]
    return with_states(policy, model._states)


@contextmanager
def _solving() -> Iterator[None]:
    try:
        with one_thread(), np.errstate(all="ignore"):
            yield
    except ConvergenceError as error:
        raise ConvergenceError(
            f"no exact optimum: {error}. This happens when some states are almost never reached, "
            "or almost never left, or when costs differ by more than a float can hold"
        ) from None


def _search(mdp: FiniteMDP) -> FrontierSearch[FiniteMDP]:
    return FrontierSearch(mdp, GeneralIteration(mdp))


def solve_model(model: Model) -> Solution:
    """Return the optimum of a model, with its relative values and regrets."""
    mdp = FiniteMDP.of(model)
    # Without a budget, a rate that no policy reaches gives the least resource at the least cost.
    rate = 2.0 if model.budget is None else model.budget / mdp.resource_unit
    cores: list[_Core] = []
    with _solving():
        for states in sorted(closed_classes(mdp.graph), key=min):
            cores.append(_Core(states, _search(mdp.within(states)).at_budget(rate)))
            _check_alike(model, mdp, cores[0], cores[-1])
        return _solution(model, mdp, cores, with_values=True)


def model_frontier(model: Model) -> Frontier:
    """Return every corner of a model's curve of optimal cost against budget."""
    mdp = FiniteMDP.of(model)
    with _solving():
        states, search = _frontier_search(model, mdp)
        cores = (_Core(states, corner) for corner in search.corners())
        return Frontier(tuple(_solution(model, mdp, [core]) for core in cores))


def model_outline(model: Model) -> tuple[list[float], list[float]]:
    """Return enough budgets and optimal costs to draw a frontier, which may have thousands."""
    mdp = FiniteMDP.of(model)
    with _solving():
        points = _frontier_search(model, mdp)[1].outline(1e-3 if model.n_states > 64 else 0.0)
    return [float(p.rate) * mdp.resource_unit for p in points], [float(p.cost) for p in points]


def _frontier_search(model: Model, mdp: FiniteMDP) -> tuple[Array, FrontierSearch[FiniteMDP]]:
    [states, *others] = closed_classes(mdp.graph)
    if others:
        raise _apart(model, states[0], others[0][0], "so each may have a frontier of its own")
    search = _search(mdp.within(states))
    search.silent = search.at_budget(0.0).left
    return states, search


def _check_alike(model: Model, mdp: FiniteMDP, first: _Core, other: _Core) -> None:
    """Refuse two cores unless they have the same optimum and the same multiplier."""
    one, two, ends = first.optimum, other.optimum, (first.states[0], other.states[0])
    if abs(one.cost - two.cost) > mdp.proof_slack(one.cost):
        costs = f"{one.cost:.8g} from the first, and {two.cost:.8g} from the second"
        raise _apart(model, *ends, f"and the optimum depends on the start: it is {costs}")
    if abs(one.proof.price - two.proof.price) > 1e-9 * one.proof.price:
        raise _apart(model, *ends, "and what the budget is worth depends on the start")


def _apart(model: Model, first: int, second: int, consequence: str) -> InputError:
    return InputError(
        f"the states {model.states[first]!r:.200} and {model.states[second]!r:.200} cannot reach "
        f"each other, {consequence}"
    )


def _solution(
    model: Model, mdp: FiniteMDP, cores: list[_Core], *, with_values: bool = False
) -> Solution:
    """Extend the optimum of the cores to all the states, and return it in the user's units."""
    optimum, size = cores[0].optimum, model.n_states
    price, values, greedy = float(optimum.proof.price), np.zeros(size), np.zeros(size, np.int64)
    for states, own in cores:
        values[states], greedy[states] = own.proof.values, own.proof.saving.argmin(axis=1)
    inner = np.concatenate([core.states for core in cores])
    if len(inner) < size:
        greedy, values = _led_into_cores(model, mdp, inner, greedy, values, optimum)
    policy, resource = _policy(model, cores, greedy), float(optimum.rate) * mdp.resource_unit
    slots, (states, _) = np.zeros(size), cores[0]
    slots[states] = (1 - optimum.share) * optimum.left.slots + optimum.share * optimum.right.slots
    if len(cores) > 1:  # With budget to spare, each core may spend another amount.
        if isinstance(policy, Mixture):
            raise _apart(model, states[0], cores[1].states[0], "and no one table is optimal")
        occupancy = model_occupancy(model, policy)
        slots, resource = occupancy.sum(axis=1), float(np.vdot(occupancy, model.resource))
    cost, bound = float(optimum.cost), float(min(optimum.bound, optimum.cost))
    figures = cost, resource, price / mdp.resource_unit, bound, by_state(model, policy), math.nan
    if not with_values:
        return Solution(*figures)
    advantages, rounding = mdp.advantages(values, price)
    regrets = advantages - advantages.min(axis=1, keepdims=True)
    regrets[regrets <= 2 * rounding + mdp.tolerance(abs(cost) + price * optimum.rate)] = 0
    return Solution(*figures, relative_values=values - slots @ values, regrets=regrets)


def _policy(model: Model, cores: list[_Core], greedy: Array) -> TableOrMixture:
    """Return the mix of each core's two deterministic policies, as one table if that can be."""
    choices, shape = np.eye(model.n_actions), model.cost.shape
    left, right, occupancy = choices[greedy], choices[greedy], np.zeros(shape)
    for states, optimum in cores:
        left[states], right[states] = choices[optimum.left.send], choices[optimum.right.send]
        occupancy[states] = (1 - optimum.share) * optimum.left.slots[:, None] * left[states]
        occupancy[states] += optimum.share * optimum.right.slots[:, None] * right[states]
    if len(cores) > 1:  # Each core is weighed by the chance of ending there.
        reached = model_occupancy(model, left)
        for states, _ in cores:
            occupancy[states] *= max(reached[states].sum(), 1e-100)
    share = float(max(optimum.share for _, optimum in cores))
    if share == 0 and np.array_equal(left, choices[greedy]):
        return left
    mixture = Mixture((right, left), (share, 1 - share))
    found = one_table(model, mixture, [occupancy] * 2, [choices[greedy], left])
    return left if share == 0 and found is mixture else found


def _led_into_cores(
    model: Model, mdp: FiniteMDP, inner: Array, actions: Array, values: Array, optimum: Optimum
) -> tuple[Array, Array]:
    """Return the best actions and the values in all states, given those in the `inner` ones.

    This is policy iteration on the way to the cores. If a greedy step makes a class that stays
    outside, that class has a lower gain than the cores have.
    """
    price, gain = optimum.proof.price, optimum.left.gain(optimum.proof.price)
    is_outer, values = ~np.isin(np.arange(model.n_states), inner), values.copy()
    actions = mdp.led_to(inner, actions)
    for _ in range(MOST_STEPS + model.n_states):
        transition, rewards = mdp.under(actions)
        if (stays := ~np.isfinite(steps_to(inner, transition))).any():
            outer = next(states[0] for states in closed_classes(transition) if stays[states[0]])
            raise InputError(
                f"the optimum depends on the start: a run that stays with the state "
                f"{model.states[outer]!r:.200} can do better than one from "
                f"{model.states[inner[0]]!r:.200}, which never reaches it"
            )
        moves = transition - sparse.diags_array(transition.diagonal())
        chain, is_accurate = leaky_part(moves, is_outer, factorise_quickly)
        if not is_accurate:
            chain, _ = leaky_part(moves, is_outer, factorise_carefully)
        on_the_way = rewards @ [1, price] - gain + transition @ (values * ~is_outer)
        values[is_outer] = chain.totals(on_the_way[is_outer])
        advantages, rounding = mdp.advantages(values, price)
        better = mdp.improved(actions, advantages, rounding + mdp.proof_slack(gain) / 10)
        if (better == actions)[is_outer].all():
            return actions, values
        actions = np.where(is_outer, better, actions)
    raise ConvergenceError("policy iteration did not settle in the states that runs leave")


def values_at_prices(model: Model, multipliers: Array) -> Array:
    """Return each action's value at each multiplier, less what it pays for its own spending.

    The result is indexed [multiplier, state, action]. Every state must reach every other.
    """
    mdp = FiniteMDP.of(model)
    search = _search(mdp)
    with _solving():
        proofs = [search.optimise(price * mdp.resource_unit)[1] for price in multipliers]
    return np.array([proof.saving - proof.price * mdp.rate for proof in proofs])
