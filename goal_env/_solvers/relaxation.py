"""A network's lower bound: let its channels, like its budget, bind only on average.

With a price ν on each use of a channel and λ on what is spent, the network falls apart into one
link problem for each distinct source, at the price ν + λ·c. At any prices their gains prove a
bound. The best prices come by column generation: a small linear program mixes the policies found
so far, its duals are the next prices, and the search ends when the bound meets its value.

With a steep penalty the first duals are as large as the cost of silence. They are then held down to
a multiple of the best bound so far, so that the prices are approached from below.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._markov.threads import one_thread
from goal_env._model.costs import cost_sizes, power_of_two, total_cost_sizes
from goal_env._model.network import Network, layout_of
from goal_env._model.scenario import Scenario, never_delivers, state_space
from goal_env._solvers.link import check_solvable, mdp_of
from goal_env._solvers.master_problem import best_mix
from goal_env._solvers.mdp import STEEP, EvaluatedPolicy, LinkMDP, Number
from goal_env._solvers.price_search import LinkSearch, link_search
from goal_env._solvers.solver import search_with_enough_digits, solve_link
from goal_env._types import Array

MOST_ROUNDS = 500


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A network's optimum if its channels had to bind only on average.

    Attributes:
        cost: a proven lower bound on the cost of any policy within the budget.
        channel_price: ν, what one more channel would save in the relaxed problem.
        multiplier: λ, what one more unit of budget would save.
        resource: the mean sending cost of the relaxed optimum.
    """

    cost: float
    channel_price: float
    multiplier: float
    resource: float
    #: For each kind of link: its rate of sending, and what sending saves in each state.
    _rates: tuple[float, ...] = field(init=False, repr=False)
    _savings: tuple[Array, ...] = field(init=False, repr=False)


def rates_of(relaxed: Relaxation) -> tuple[float, ...]:
    """Return each kind of link's rate of sending in the relaxed optimum."""
    return relaxed._rates


def savings_of(relaxed: Relaxation) -> tuple[Array, ...]:
    """Return for each kind of link a table of what sending saves, before its price."""
    return relaxed._savings


class _PricedLink:
    """One kind of link, and the (rate, cost) of each policy that has been optimal for it.

    Its costs and prices are in the network's `unit`.
    """

    def __init__(self, link: Scenario, unit: float) -> None:
        self.link = link
        self._unit = unit
        self.points: set[tuple[float, float]] = set()
        self.saving = np.zeros(state_space(link).shape)
        idle = never_delivers(link) or not cost_sizes(link).largest
        self._search = None if idle else link_search(mdp_of(link))
        if self._search is None:
            self.points.add((0.0, solve_link(link)[0].cost / unit))
        else:
            self._keep(self._search.mdp, self._search.silent)

    def _in_network_units(self, mdp: LinkMDP, cost: Number) -> float:
        """Return a cost of the link's decision process in the network's unit."""
        return mdp.floor / self._unit + mdp.unit / self._unit * float(cost)

    def _keep(self, mdp: LinkMDP, point: EvaluatedPolicy) -> None:
        """Add a policy to those that the master problem may mix."""
        self.points.add((float(point.rate), self._in_network_units(mdp, point.cost)))

    def bound(self, price: float) -> float:
        """Return a lower bound on the gain at a price, and keep the policy that meets it."""
        if self._search is None:
            return min(self.points)[1]

        def optimise(search: LinkSearch) -> float:
            mdp = search.mdp
            point, proof = search.optimise(mdp.number(price / (mdp.unit / self._unit)))
            search.corner(point, proof)
            self._keep(mdp, point)
            self.saving = mdp.to_table(proof.saving) * mdp.unit
            return self._in_network_units(mdp, proof.bound)

        try:
            bound = optimise(self._search)
        except ConvergenceError:
            bound = search_with_enough_digits(self.link, optimise)
        return min(bound, *(cost + price * rate for rate, cost in self.points))


@functools.lru_cache(maxsize=4)
def relaxation(network: Network) -> Relaxation:
    """Return a network's lower bound and its prices. It is cached, since every score needs it."""
    layout = layout_of(network)
    for link in layout.kinds:
        check_solvable(link)
    counts = np.array(list(layout.kinds.values()), float)
    sample_costs = np.array([link.sample_cost for link in layout.kinds])
    # The two constraints: what a sample of each kind uses of them, and how much there is.
    resource_unit = power_of_two(sample_costs.max())
    usage = np.array([np.ones(len(counts)), sample_costs / resource_unit])
    budget = min(network.budget or 0.0, layout.most_spent * 2)
    limits = np.array([layout.most_senders, budget / resource_unit])
    constrained = [network.channels < network.n_links, network.budget is not None]
    unit, small, _ = total_cost_sizes(network)
    with one_thread(), np.errstate(all="ignore"):
        links = [_PricedLink(link, unit) for link in layout.kinds]
        prices = np.zeros(2)
        # The limits may be priced at no more than `leap` times `size`, the best bound so far.
        size = small / unit
        leap = float(STEEP)
        for _ in range(MOST_ROUNDS):
            gains = np.array([one.bound(p) for one, p in zip(links, prices @ usage, strict=True)])
            bound = counts @ gains - prices @ limits
            mix = best_mix(
                [one.points for one in links], counts, usage[constrained], limits[constrained]
            )
            # Rounding in the bound's terms is allowed for only once the prices no longer move.
            terms = max(counts @ np.abs(gains), abs(bound), small / unit)
            settled = np.allclose(mix.prices, prices[constrained], rtol=1e-9, atol=0)
            if mix.cost - bound <= 1e-9 * (terms if settled else abs(bound)):
                relaxed = Relaxation(
                    float(min(bound, mix.cost)) * unit,
                    channel_price=float(prices[0]) * unit,
                    multiplier=float(prices[1]) * unit / resource_unit,
                    resource=float(counts * mix.rates @ sample_costs),
                )
                savings = tuple(one.saving for one in links)
                vars(relaxed).update(_rates=tuple(mix.rates.tolist()), _savings=savings)
                return relaxed
            size = max(size, bound if prices.any() else terms)
            prices[constrained] = mix.prices
            excess = prices @ limits / (leap * size)
            if excess > 1:
                prices = prices / excess
                leap *= STEEP
    raise ConvergenceError(f"the relaxation's prices did not settle in {MOST_ROUNDS} rounds")
