"""Policy iteration for the Lagrangian, cost + price · rate of sending.

Any V at all proves a bound: no policy has a gain below min(TV − V), with T the Bellman operator.
Iteration stops when no action improves on the policy's own by more than `LinkMDP.tolerance`.

Why it ends. Every policy evaluated has one closed class. A greedy step changes an action only for
a strictly better one, so a closed class that holds a changed action has a strictly lower gain,
and all states are led to it; without such a class, the gain stays and the relative values fall.
Either way no policy comes twice. Value iteration between steps is quicker but has no such
guarantee, so it is kept up only while it lowers the gain. Rounding can still bring a policy back,
and that ends the iteration too, with whatever bound it has proven.
"""

from dataclasses import dataclass

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._exact.mdp import LinkMDP, Number, Point
from goal_env._exact.renewals import anchored
from goal_env._markov.chains import closed_classes
from goal_env._progress import progress
from goal_env._types import Array

MOST_STEPS = 500
_USUAL_EVALUATIONS = 20  # in a whole search; only to guess the time left by
_SWEEPS = 8  # of value iteration between steps


@dataclass(frozen=True, eq=False)
class Proof:
    """No policy has a gain below `bound` at `price`. `saving` is what sending saves, before it."""

    price: Number
    bound: Number
    saving: Array


class PolicyIteration:
    """Holds the last policy evaluated, so that each price starts from the one before."""

    def __init__(self, mdp: LinkMDP) -> None:
        self.mdp = mdp
        self._anchor = int(mdp.renewal_weights.argmax())
        self._price, self._evaluations = mdp.number(0.0), 0
        self.evaluate(self._greedy_after_sweeps(np.zeros_like(mdp.silent_cost)))

    def evaluate(self, send: Array, improved: Array | None = None) -> Point:
        """Make `send` the current policy. Of several closed classes, all are led to the best.

        A class that holds an `improved` action beats one that does not, by however little.
        """
        moves = self._follow(send)
        chain = None if moves.dtype == object else anchored(moves, self._anchor)
        if chain is None or not chain.reach.min() > 1 - 1e-6:
            classes = closed_classes(moves)
            best = classes[0] if len(classes) == 1 else self._best_class(classes, improved)
            if others := [states for states in classes if states is not best]:
                send = self.mdp.redirect(send, best, np.concatenate(others))
                moves = self._follow(send)
            chain = anchored(moves, int(best[self.mdp.renewal_weights[best].argmax()]))
        self._chain, self._anchor, excursions = chain, chain.anchor, self._excursions
        rates = chain.law / (chain.law @ excursions.time)
        slots = excursions.slots(rates)
        self.point = Point(send, rates @ excursions.cost, rates @ excursions.sends, slots)
        return self.point

    def _follow(self, send: Array) -> Array:
        vars(self).pop("_excursions", None)  # so that two factorisations are never held at once
        self._excursions = self.mdp.excursions(send)
        self._evaluations += 1
        progress(self._evaluations / max(_USUAL_EVALUATIONS, self._evaluations + 3))
        return self._excursions.moves

    def _best_class(self, classes: list[Array], improved: Array | None) -> Array:
        excursions = self._excursions
        if improved is not None:
            changed = excursions.meet(improved)
            classes = [states for states in classes if changed[states].any()] or classes

        def gain(states: Array) -> Number:
            law = anchored(excursions.moves[np.ix_(states, states)], 0).law
            total = (excursions.cost + self._price * excursions.sends)[states]
            return law @ total / (law @ excursions.time[states])

        return min(classes, key=gain)

    def _relative_values(self) -> Array:
        excursions, price = self._excursions, self._price
        gain = self.point.gain(price)
        excess = excursions.cost + price * excursions.sends - gain * excursions.time
        return excursions.relative_values(price, gain, self._chain.relative_values(excess))

    def saving(self, price: Number) -> Array:
        """What sending saves in each state under the current policy, optimal or not."""
        self._price = price
        return self.mdp.look_ahead(self._relative_values())[1]

    def _greedy_after_sweeps(self, values: Array) -> Array:
        """The greedy policy after some value iteration from `values`."""
        mdp, price = self.mdp, self._price
        for _ in range(_SWEEPS):
            silent, saving = mdp.look_ahead(values)
            values = values + silent - np.maximum(saving - price, 0)
        return (saving > price + mdp.tolerance(price) + mdp.rounding) & mdp.choices

    def optimise(self, price: Number, enough: Number | None = None) -> tuple[Point, Proof | None]:
        """An optimal policy at `price`. The caller must check that the proof is tight enough.

        A policy with a gain below `enough` is returned as soon as it is met, without a proof.
        """
        mdp, self._price = self.mdp, price
        seen: set[bytes] = set()
        sweeping = mdp.cheap_sweeps
        for _ in range(MOST_STEPS):
            point = self.point
            if enough is not None and point.gain(price) < enough:
                return point, None
            values = self._relative_values()
            silent, saving = mdp.look_ahead(values)
            advantage, tolerance = saving - price, mdp.tolerance(point.gain(price))
            margin = tolerance + mdp.rounding
            if mdp.value_rounding:
                margin = margin + mdp.value_rounding * np.abs(values)
            send = ((advantage > margin) | (point.send & (advantage >= -margin))) & mdp.choices
            if (send == point.send).all() or np.packbits(point.send).tobytes() in seen:
                bound = (silent - np.maximum(advantage, 0) + 2 * mdp.rounding).min()
                return point, Proof(price, bound, saving)
            if sweeping:
                swept = self.evaluate(self._greedy_after_sweeps(values))
                sweeping = swept.gain(price) < point.gain(price) - tolerance
            else:
                seen.add(np.packbits(point.send).tobytes())
                self.evaluate(send, send != point.send)
        raise ConvergenceError(f"policy iteration did not settle in {MOST_STEPS} steps")
