"""A network's lower bound: let its channels, like its budget, bind only on average.

With a price ν on each use of a channel and λ on what is spent, the network falls apart into one
link problem for each distinct source, at the price ν + λ·c. At any prices their gains prove a
bound. The best prices come by column generation: a small linear program mixes the policies found
so far, its duals are the next prices, and the search ends when the bound meets its value.
"""

import functools
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from goal_env._errors import ConvergenceError
from goal_env._exact.links import check_solvable, mdp_of
from goal_env._exact.mdp import LinkMDP, Point
from goal_env._exact.search import LinkSearch, link_search
from goal_env._exact.solver import proven, solve_link
from goal_env._markov.threads import one_thread
from goal_env._model.network import Links
from goal_env._model.scenario import Scenario, never_delivers
from goal_env._types import Array

MOST_ROUNDS = 300
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A network's optimum if its channels had to bind only on average.

    Attributes:
        cost: a proven lower bound on the cost of any policy within the budget.
        channel_price: ν, what one more channel would save in the relaxed problem.
        multiplier: λ, what one more unit of budget would.
        resource: the mean sending cost of the relaxed optimum.
    """

    cost: float
    channel_price: float
    multiplier: float
    resource: float
    #: For each kind of link: its rate of sending, and what sending saves in each state.
    _rates: tuple[float, ...] = field(repr=False)
    _savings: tuple[Array, ...] = field(repr=False)


class _PricedLink:
    """One kind of link, and the (rate, cost) of each policy that has been optimal for it."""

    def __init__(self, link: Scenario) -> None:
        self.link, self.points = link, set[tuple[float, float]]()
        self.saving = np.zeros(link._space.shape)
        self._search = None if never_delivers(link) else link_search(mdp_of(link))
        if self._search is None:
            self.points.add((0.0, solve_link(link)[0].cost))
        else:
            self._keep(self._search.mdp, self._search.silent)

    def _keep(self, mdp: LinkMDP, point: Point) -> None:
        self.points.add((float(point.rate), mdp.floor + mdp.unit * float(point.cost)))

    def bound(self, price: float) -> float:
        """The least cost + price · rate."""
        if self._search is None:
            return min(self.points)[1]

        def optimise(search: LinkSearch) -> float:
            mdp = search.mdp
            point, proof = search.optimise(mdp.number(price / mdp.unit))
            search.corner(point, proof)
            self._keep(mdp, point)
            self.saving = mdp.to_table(proof.saving) * mdp.unit
            return mdp.floor + mdp.unit * float(min(proof.bound, point.gain(proof.price)))

        try:
            return optimise(self._search)
        except ConvergenceError:
            return proven(self.link, optimise)


@functools.lru_cache(maxsize=4)
def relaxation(network: Links) -> Relaxation:
    for link in network._kinds:
        check_solvable(link)
    counts = np.array(list(network._kinds.values()), float)
    sample_costs = np.array([link.sample_cost for link in network._kinds])
    # The two constraints: what a sample of each kind uses of them, and how much there is.
    usage = np.array([np.ones(len(counts)), sample_costs])
    limits = np.array([network._senders, network.budget or 0.0])
    binding = [network.channels < network.n_links, network.budget is not None]
    with one_thread(), np.errstate(all="ignore"):
        links, prices = [_PricedLink(link) for link in network._kinds], np.zeros(2)
        scale = None
        for _ in range(MOST_ROUNDS):
            gains = np.array([one.bound(p) for one, p in zip(links, prices @ usage, strict=True)])
            bound = counts @ gains - prices @ limits
            scale = scale or counts @ [_scale(one) for one in links] or 1.0
            value, rates, duals = _best_mix(links, counts, usage[binding], limits[binding], scale)
            if value - bound <= 1e-9 * max(abs(value), scale, prices @ limits):
                return Relaxation(
                    float(min(bound, value)),
                    channel_price=float(prices[0]),
                    multiplier=float(prices[1]),
                    resource=float(counts * rates @ sample_costs),
                    _rates=tuple(rates.tolist()),
                    _savings=tuple(one.saving for one in links),
                )
            prices[binding] = duals
    raise ConvergenceError(f"the relaxation's prices did not settle in {MOST_ROUNDS} rounds")


def _scale(link: _PricedLink) -> float:
    return link._search.mdp.unit if link._search else abs(min(link.points)[1])


def _best_mix(
    links: list[_PricedLink], counts: Array, usage: Array, limits: Array, scale: float
) -> tuple[float, Array, Array]:
    """The least cost of mixing each kind's known policies, each kind's rate, and the prices."""
    kinds = np.repeat(np.arange(len(links)), [len(link.points) for link in links])
    rates, costs = np.array([point for link in links for point in sorted(link.points)]).T
    # HiGHS's tolerances are absolute, so the program is scaled to put them out of sight.
    cost_unit, units = scale / 1e3, np.where(limits > 0, limits, counts.sum()) / 1e2
    result = linprog(
        counts[kinds] * costs / cost_unit,
        A_ub=usage[:, kinds] * (counts[kinds] * rates) / units[:, None],
        b_ub=limits / units,
        A_eq=sparse.csr_array((np.ones(len(kinds)), (kinds, np.arange(len(kinds))))),
        b_eq=np.ones(len(links)),
        method="highs-ds",
        options=_TIGHT,
    )
    if not result.success:
        raise ConvergenceError(f"the relaxation's linear program failed: {result.message}")
    prices = np.maximum(-result.ineqlin.marginals, 0) * cost_unit / units + 0.0
    return result.fun * cost_unit, np.bincount(kinds, result.x * rates), prices
