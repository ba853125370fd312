"""Policy iteration for the Lagrangian, cost + price · rate of sending.

Any V at all proves a bound: no policy has a gain below min(TV − V). See `solver.py` for notation.
Iteration stops when no action improves on the policy's own by more than `LinkMDP.tolerance`.

Why it ends. Every policy evaluated has one closed class. A greedy step changes an action only for
a strictly better one, so a closed class that holds a changed action has a strictly lower gain,
and all states are led to it; without such a class, the gain stays and the relative values fall.
Either way no policy comes twice. Value iteration between steps is quicker but has no such
guarantee, so it is kept up only while it lowers the gain. Rounding can still bring a policy back.
An action must then be better by more to be taken, and if that does not help either, the iteration
ends with whatever bound it has proven.

At the price where a puller stops asking for good, silence ties with a cycle of samples. A policy
that gives up only after many lost packets joins the two so faintly that its relative values are
noise. Iteration then goes back, once, to an earlier policy that is as good and never gives up.

With a steep penalty, V is so large at high ages that its rounding there exceeds the whole gain. But
a policy's gain is at least the mean of TV − V over its own states, and one that is often in such
states pays for it. So a shortfall within the rounding of a state's own value counts by that
state's share of slots, and any other shortfall counts in full.
"""

from collections import deque
from dataclasses import dataclass
from decimal import Decimal, getcontext

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._markov.chains import closed_classes
from goal_env._progress import progress
from goal_env._solvers.mdp import EvaluatedPolicy, LinkMDP, Number
from goal_env._solvers.renewals import leaky_chain, renewal_chain
from goal_env._types import Array

MOST_STEPS = 500
_USUAL_EVALUATIONS = 20  # in a whole search; only to guess the time left by
_SWEEPS = 8  # of value iteration between steps
_REMEMBERED = 64  # policies that keep sending, to go back to
_MOST_MARGIN_FACTOR = 49  # tolerances; a proof allows for 100
_TIE = 1e-13  # gains of closed classes that are this close, relatively, are equal


@dataclass(frozen=True, eq=False)
class Proof:
    """A certificate that no policy has a gain below `bound` at `price`.

    `values` are the relative values that gave the bound, and `saving` is what sending saves in each
    state under them, before its price.
    """

    price: Number
    bound: Number
    saving: Array
    values: Array


def least_gain(
    residual: Array, rounding_error: Array, policy: EvaluatedPolicy, price: Number
) -> Number:
    """Return the lower bound on the gain that the `residual` TV − V proves.

    `rounding_error` is how far each state's residual may be off, and `policy` is greedy for V.
    """
    gain = policy.gain(price)
    allowance = np.vdot(policy.slots, np.clip(gain - residual, 0, rounding_error))
    return max(residual.min(), min((residual + rounding_error).min(), gain) - allowance)


def _joining_probability(moves: Array) -> Number:
    """Return the probability of a move that only serves to join closed classes of equal gain."""
    return Decimal(10) ** -(getcontext().prec // 2) if moves.dtype == object else 1e-150


class PolicyIteration:
    """Policy iteration that keeps its last policy, so that each price starts from the one before.

    With `keep_ties`, closed classes of equal gain are all kept. No state then sends merely to
    reach another class that is no better, but the averages are those of some mix of the classes.
    """

    def __init__(self, mdp: LinkMDP, *, keep_ties: bool = False) -> None:
        self.mdp = mdp
        self._keep_ties = keep_ties
        # A process that can be solved again in Decimals has no need of more care in floats.
        in_floats = mdp.silent_cost.dtype != object
        self._careful = in_floats and (keep_ties or bool(mdp.value_rounding))
        self._anchor = int(mdp.renewal_weights.argmax())
        self._price = mdp.number(0.0)
        self._evaluations = 0
        #: The cost, the rate and the packed actions of the last policies that keep sending.
        self._busy: deque[tuple[Number, Number, Array]] = deque(maxlen=_REMEMBERED)
        self.evaluate(self._greedy_after_sweeps(np.zeros_like(mdp.silent_cost)))

    def evaluate(self, send: Array, improved: Array | None = None) -> EvaluatedPolicy:
        """Make `send` the current policy. Of several closed classes, all are led to the best.

        A class that holds an `improved` action beats one that does not, by however little.
        """
        moves = self._set_excursions(send)
        anchors = []
        # Usually every renewal reaches the last anchor, and no search for classes is needed.
        chain = None if moves.dtype == object else renewal_chain(moves, self._anchor)
        if chain is None or not chain.reach.min() > 1 - (1e-11 if self._careful else 1e-6):
            classes = closed_classes(moves)
            best = classes if len(classes) == 1 else self._best_classes(classes, improved)
            others = [states for states in classes if not any(states is kept for kept in best)]
            if others:
                send = self.mdp.redirect(send, np.concatenate(best), np.concatenate(others))
                moves = self._set_excursions(send)
            weights = self.mdp.renewal_weights
            anchors = [int(states[weights[states].argmax()]) for states in best]
            if len(anchors) > 1:
                moves = moves.copy()
                moves[anchors, np.roll(anchors, 1)] = _joining_probability(moves)
            chain = renewal_chain(moves, anchors[0])
            if self._careful and not chain.reach.min() > 1 - 1e-11:
                chain = renewal_chain(moves, anchors[0], careful=True)
        self._tied = best if len(anchors) > 1 else []
        self._chain = chain
        self._anchor = chain.anchor
        excursions = self._excursions
        rates = chain.law / (chain.law @ excursions.time)
        slots = excursions.slots(rates)
        self.policy = EvaluatedPolicy(
            send, rates @ excursions.cost, rates @ excursions.sends, slots
        )
        if self.policy.rate > 0 and self.mdp.value_rounding and not self._keep_ties:
            self._busy.append((self.policy.cost, self.policy.rate, np.packbits(send)))
        return self.policy

    def _steadier_policy(self) -> Array | None:
        """Return an earlier policy that is as good, if this one falls silent only after ages."""
        policy, price = self.policy, self._price
        if policy.rate > 0 or not self._busy or not self._chain.nearly_apart:
            return None
        cost, rate, packed = min(self._busy, key=lambda one: one[0] + price * one[1])
        if cost + price * rate > policy.gain(price) + self.mdp.tolerance(policy.gain_scale(price)):
            return None
        return np.unpackbits(packed, count=policy.send.size).astype(bool)

    def _set_excursions(self, send: Array) -> Array:
        """Compute and keep a policy's excursions, and return its moves between renewals."""
        vars(self).pop("_excursions", None)  # so that two factorisations are never held at once
        self._excursions = self.mdp.excursions(send)
        self._evaluations += 1
        progress(self._evaluations / max(_USUAL_EVALUATIONS, self._evaluations + 3))
        return self._excursions.moves

    def _rates_within(self, states: Array) -> Array:
        """Return how often each renewal comes in one closed class."""
        excursions = self._excursions
        law = renewal_chain(excursions.moves[np.ix_(states, states)], 0).law
        rates = np.zeros_like(excursions.time)
        rates[states] = law / (law @ excursions.time[states])
        return rates

    def _best_classes(self, classes: list[Array], improved: Array | None) -> list[Array]:
        """Return the best closed class, and with `keep_ties` all that are as good."""
        excursions = self._excursions
        total = excursions.cost + self._price * excursions.sends

        def gain(states: Array) -> Number:
            return self._rates_within(states) @ total

        candidates = classes
        if improved is not None:
            changed = excursions.may_visit(improved)
            candidates = [states for states in classes if changed[states].any()] or classes
        best = min(candidates, key=gain)
        if not self._keep_ties:
            return [best]
        least = gain(best)
        tie = self.mdp.number(_TIE) * abs(least)
        return [best] + [
            states for states in classes if states is not best and abs(gain(states) - least) <= tie
        ]

    def _relative_values(self) -> Array:
        """Return the current policy's relative values at the current price."""
        excursions, price, chain = self._excursions, self._price, self._chain
        gain = self.policy.gain(price)
        total = excursions.cost + price * excursions.sends
        at_gain = gain * excursions.time
        if self._careful and chain.nearly_apart:
            size = np.abs(total) + np.abs(at_gain)
            at_renewals = chain.balanced_values(total - at_gain, size, excursions.time)
        else:
            at_renewals = chain.relative_values(total - at_gain)
        values = excursions.relative_values(price, gain, at_renewals)
        if not self._tied:
            return values
        return excursions.relative_values(price, gain, at_renewals - self._class_means(values))

    def _class_means(self, values: Array) -> Array:
        """Return, for each renewal, the mean of `values` in the class that it leads to.

        Classes that tie can be compared only once that mean is the same in all of them.
        """
        excursions = self._excursions
        means, closed = np.zeros((2, len(excursions.time)), excursions.time.dtype)
        for states in self._tied:
            slots = excursions.slots(self._rates_within(states))
            means[states], closed[states] = np.vdot(slots, values), 1
        return leaky_chain(excursions.moves * (1 - closed[:, None]), closed).totals(means)

    def advantage(self, price: Number) -> tuple[Array, Array]:
        """Return what sending saves beyond its price, and the margin too small to act on."""
        self._price = price
        mdp = self.mdp
        values = self._relative_values()
        margin = mdp.tolerance(self.policy.gain_scale(price)) + mdp.rounding_error(values)
        return mdp.look_ahead(values)[1] - price, margin

    def _greedy_after_sweeps(self, values: Array) -> Array:
        """Return the greedy policy after some value iteration from `values`."""
        mdp, price = self.mdp, self._price
        for _ in range(_SWEEPS):
            silent, saving = mdp.look_ahead(values)
            values = values + silent - np.maximum(saving - price, 0)
        return (saving > price + mdp.tolerance(price) + mdp.rounding) & mdp.choices

    def optimise(
        self, price: Number, enough: Number | None = None
    ) -> tuple[EvaluatedPolicy, Proof | None]:
        """Return an optimal policy at `price`, and a proof that the caller must check.

        A policy with a gain below `enough` is returned as soon as it is met, without a proof.
        """
        self._price = price
        mdp = self.mdp
        seen: set[bytes] = set()
        margin_factor = 1
        sweeping = mdp.cheap_sweeps and not self._keep_ties
        may_go_back = True
        for _ in range(MOST_STEPS):
            if may_go_back and (earlier := self._steadier_policy()) is not None:
                self.evaluate(earlier)
                seen.clear()
                may_go_back = sweeping = False  # Sweeps break ties towards silence.
            policy = self.policy
            if enough is not None and policy.gain(price) < enough:
                return policy, None
            values = self._relative_values()
            silent, saving = mdp.look_ahead(values)
            advantage = saving - price
            tolerance = mdp.tolerance(policy.gain_scale(price))
            margin = margin_factor * tolerance + mdp.rounding_error(values)
            send = ((advantage > margin) | (policy.send & (advantage >= -margin))) & mdp.choices
            cycling = np.packbits(policy.send).tobytes() in seen
            if cycling and margin_factor < _MOST_MARGIN_FACTOR:
                margin_factor *= 7
                seen.clear()
            elif cycling or (send == policy.send).all():
                residual = np.minimum(silent, mdp.when_sending(values) + price) + 2 * mdp.rounding
                if not mdp.value_rounding:
                    return policy, Proof(price, residual.min(), saving, values)
                rounding_error = 2 * mdp.value_rounding * np.abs(values)
                return policy, Proof(
                    price, least_gain(residual, rounding_error, policy, price), saving, values
                )
            elif sweeping:
                swept = self.evaluate(self._greedy_after_sweeps(values))
                sweeping = swept.gain(price) < policy.gain(price) - tolerance
            else:
                seen.add(np.packbits(policy.send).tobytes())
                self.evaluate(send, send != policy.send)
        raise ConvergenceError(f"policy iteration did not settle in {MOST_STEPS} steps")
