"""Policy iteration for the Lagrangian, cost + prices · spent.

It repeats two steps (Puterman, Markov Decision Processes, 1994, sections 8.6 and 9.2), for a
deterministic policy π [S], the priced cost r [A, S] and the relative values V [S]:

    evaluate   gain + V(s) = r(π(s), s) + Σ P(s' | s, π(s)) · V(s')
    improve    π(s) ← the action a of least r(a, s) + Σ P(s' | s, a) · V(s')

Any V at all proves a bound: no policy has a gain below min(TV − V). Iteration stops when no action
improves on the policy's own by more than `MDP.tolerance`.

Why it ends. Every policy evaluated has one closed class, or several of one gain. A greedy step
changes an action only for a strictly better one, so a closed class that holds a changed action has
a strictly lower gain, and all states are led to it; without such a class, the gain stays and the
relative values fall. Either way no policy comes twice. Value iteration between steps, and an escape
from deep traps, are quicker but have no such guarantee. So they are given up once they fail to
help. Rounding can bring a policy back too. An action must then be better by more to be taken, and
if that does not help either, the iteration ends with whatever bound it has proven.
"""

from decimal import Decimal, getcontext

import numpy as np

from goal_env._markov.elimination import NO_LOSS
from goal_env._markov.excursions import Excursions, closed_classes
from goal_env._markov.renewals import (
    accurate_chain,
    class_distributions,
    dense_part,
    leaky_chain,
    renewal_chain,
)
from goal_env._mdp.process import EvaluatedPolicy, Number, Proof, least_gain
from goal_env._mdp.tabular import TabularMDP, improved, under
from goal_env._support.errors import ConvergenceError
from goal_env._support.progress import progress
from goal_env._support.types import Array

MOST_STEPS = 500
_USUAL_EVALUATIONS = 20  # A whole search has about this many, by which the time left is guessed.
_FIRST_SWEEPS = 8
_MOST_MARGIN_FACTOR = 49  # This is in tolerances, of which a proof allows for 100.
_TIE = 1e-13  # Gains of closed classes that are this close, relatively, are equal.
# It is worth so many slots' cost to be out of a trap that is deep, and of one that is worth an
# escape.
_DEEP, _ABYSS, _MOST_ESCAPES = 1e8, 1e25, 4
_LARGE = (
    1e5  # Values of more slots' cost than this are split into their leading digits and the rest.
)
_MOST_SPLITS = 4


class ClassesApart(ConvergenceError):
    """Some states can never be led to the state `better`, where the gain is lower."""

    def __init__(self, better: int) -> None:
        super().__init__(
            "some states reach the best ones never, or only with a chance below 1e-300"
        )
        self.better = better


class PolicyIteration:
    """Policy iteration that keeps its last policy, so that each price starts from the one before.

    With `keep_ties`, closed classes of equal gain are all kept. No state then spends merely to
    reach another class that is no better, but the averages are those of some mix of the classes.
    """

    policy: EvaluatedPolicy
    _excursions: Excursions

    def __init__(self, mdp: TabularMDP, *, keep_ties: bool = False) -> None:
        self.mdp, self._keep_ties = mdp, keep_ties
        self._in_floats = mdp.cost.dtype != object
        self._careful = self._in_floats and (keep_ties or mdp.is_careful)
        self._prices = mdp.number(np.zeros(len(mdp.resources)))
        self._root = self._evaluations = 0

    def idle(self) -> EvaluatedPolicy:
        """Return the best policy that takes only action 0 in the long run."""
        nothing = np.zeros(self.mdp.cost.shape[1:], int)
        return self.mdp.known_idle() or PolicyIteration(self.mdp, keep_ties=True).evaluate(nothing)

    def evaluate(self, actions: Array, changed: Array | None = None) -> EvaluatedPolicy:
        """Make this the current policy. Of several closed classes, all are led to the best.

        A class that holds a `changed` action beats one that does not, by however little.
        """
        self._follow(actions)
        self._tied: list[Array] = []
        if not self._all_reach_the_root():
            actions = self._with_one_class(actions, changed)
        self._root = self._chain.root
        stationary = self._excursions.stationary(
            self._chain.distribution / self._chain.distribution.max()
        )
        stationary = stationary / stationary.sum()
        cost, *spent = (np.vdot(stationary, reward) for reward in self._rewards)
        if self._in_floats and not np.isfinite(cost):
            raise ConvergenceError("a policy's averages are beyond double precision")
        self.policy = EvaluatedPolicy(actions, cost, np.array(spent), stationary)
        return self.policy

    def _follow(self, actions: Array) -> None:
        """Compute and keep a policy's excursions, and its cost and resources in each state."""
        mdp, stationary = self.mdp, self.policy.stationary if hasattr(self, "policy") else None
        self._excursions = mdp.excursions(actions, vars(self).pop("_excursions", None), stationary)
        self._rewards = [under(actions, table) for table in (mdp.cost, *mdp.resources)]
        self._evaluations += 1
        progress(self._evaluations / max(_USUAL_EVALUATIONS, self._evaluations + 3))

    def _all_reach_the_root(self) -> bool:
        """Return whether the last root serves again, so that no search for classes is needed."""
        moves = self._excursions.moves
        if not self._in_floats or not isinstance(moves, np.ndarray):
            return False
        self._chain = renewal_chain(moves, min(self._root, len(moves) - 1))
        return bool(self._chain.reach.min() > 1 - (NO_LOSS if self._careful else 1e-6))

    def _with_one_class(self, actions: Array, changed: Array | None) -> Array:
        """Lead all states to the best closed class. Any that tie and remain are joined faintly."""
        classes = closed_classes(self._excursions.moves)
        if len(classes) > 1:
            gains = self._class_means(classes, self._reward())
            is_best = self._best(gains, None if changed is None else (classes, changed))
            if not is_best.all():
                closed, is_kept = (
                    np.concatenate(classes),
                    np.repeat(is_best, list(map(len, classes))),
                )
                actions = self.mdp.led_to(
                    actions, self._excursions, closed[is_kept], closed[~is_kept]
                )
                self._follow(actions)
                classes = closed_classes(self._excursions.moves)
                self._check_ties(classes)
        firsts = [int(renewals[0]) for renewals in classes]
        moves = dense_part(self._excursions.moves, np.arange(len(self._excursions.anchors)))
        if len(classes) > 1:
            self._tied = classes
            faint = 1e-150 if self._in_floats else Decimal(10) ** -(getcontext().prec // 2)
            moves[firsts, np.roll(firsts, 1)] = faint
        self._chain = (accurate_chain if self._careful else renewal_chain)(moves, firsts[0])
        return actions

    def _best(self, gains: Array, changes: tuple[list[Array], Array] | None) -> Array:
        """Mark the best closed class, and with `keep_ties` all that are as good."""
        candidates = np.arange(len(gains))
        if changes is not None and (is_new := self._class_means(*changes) > 0).any():
            candidates = candidates[is_new]
        best = candidates[gains[candidates].argmin()]
        if not self._keep_ties or len(gains) > 1000:
            return np.arange(len(gains)) == best
        return np.abs(gains - gains[best]) <= self.mdp.number(_TIE) * abs(gains[best])

    def _check_ties(self, classes: list[Array]) -> None:
        """Refuse closed classes that could not be joined, unless their averages are the same."""
        if len(classes) > 1:
            gains = self._class_means(classes, self._reward())
            alike = (
                [] if self._keep_ties else [self._class_means(classes, x) for x in self._rewards]
            )
            if any(
                np.ptp(means) > 10_000 * self.mdp.tolerance(means.min())
                for means in (gains, *alike)
            ):
                raise ClassesApart(self._excursions.anchors[classes[gains.argmin()][0]])

    def _reward(self) -> Array:
        """Return the current policy's cost plus price in each state."""
        cost, *resources = self._rewards
        return cost + sum(p * spent for p, spent in zip(self._prices, resources, strict=True))

    def _class_means(self, classes: list[Array], reward: Array) -> Array:
        """Return the long-run mean of a reward in each closed class of renewals."""
        excursions, closed = self._excursions, np.concatenate(classes)
        distributions, one = (
            class_distributions(excursions.moves, classes)[closed],
            self.mdp.number(1.0),
        )
        firsts = np.cumsum([0, *map(len, classes[:-1])])
        total, time = (
            np.add.reduceat(distributions * excursions.totals(one * x)[closed], firsts)
            for x in (reward, np.ones(reward.shape, int))
        )
        return total / time

    def _relative_values(self, reward: Array, guess: Array | None = None) -> Array:
        """Return the current policy's relative values of a reward whose mean is its gain.

        Between parts that tie and hardly ever meet, the difference is free. Iteration would cycle
        if it jumped about, so it stays as in the last values, the `guess`.
        Without those, the parts have the same mean value.
        """
        excursions, chain, gain = self._excursions, self._chain, self.policy.gain(self._prices)
        self._at_renewals = 0 * chain.distribution
        if len(chain.distribution) > 1:
            excess = excursions.totals(reward - gain)
            if self._careful and chain.nearly_apart:
                time = excursions.totals(np.ones(reward.shape))
                size = excursions.totals(np.abs(reward)) + abs(gain) * time
                if guess is None:
                    first = -excursions.totals(excursions.values(reward - gain, 0 * time)) / time
                else:
                    first = guess[excursions.anchors]
                self._at_renewals = chain.balanced_values(excess, size, time, first)
            else:
                self._at_renewals = chain.relative_values(excess)
        values = excursions.values(reward - gain, self._at_renewals)
        if not self._tied:
            return values
        # Classes that tie can be compared only once their values have the same mean.
        means, closed = np.zeros((2, len(chain.distribution)), chain.distribution.dtype)
        for renewals, mean in zip(self._tied, self._class_means(self._tied, values), strict=True):
            means[renewals], closed[renewals] = mean, 1
        onward = leaky_chain(excursions.moves * (1 - closed[:, None]), closed, self._careful)
        return excursions.values(reward - gain, self._at_renewals - onward.totals(means))

    def _judged(self, guess: Array | None = None) -> tuple[Array, Array, Array]:
        """Return the current policy's relative values, the advantages, and the rounding in those.

        Where it takes ages to leave some states, their values are too large to show what an action
        changes among them. The drift of their leading digits is then added to the costs, which
        changes no policy's gain, and only the rest is solved for.
        """
        mdp, policy, reward = self.mdp, self.policy, self._reward()
        values, parts = self._relative_values(reward, guess), list[tuple[Array, ...]]()
        scale = policy.gain_scale(self._prices) + mdp.number(mdp.small)
        self._depth = np.ptp(self._at_renewals) / scale
        while mdp.is_careful and len(parts) < _MOST_SPLITS:
            size = max(np.ptp(self._at_renewals), np.vdot(policy.stationary, np.abs(values)))
            if size < _LARGE * scale or (part := mdp.coarse_part(values)) is None:
                break
            parts.append(part)
            values = self._relative_values(reward := reward + under(policy.actions, part[1]))
        found = values, mdp.advantages(values, self._prices), mdp.rounding(values, self._prices)
        return tuple(map(sum, zip(*parts, found, strict=True))) if parts else found  # type: ignore[return-value]

    def advantages(self, prices: Array) -> Array:
        """Return the advantages by the current policy's values, at any prices."""
        self._prices = prices
        return self._judged()[1]

    def _swept(self, values: Array, gain: Number, sweeps: int) -> Array:
        """Return the values after sweeps of value iteration, which end once the actions settle."""
        excess, is_best = self.mdp.priced(self._prices) - gain, None
        for sweep in range(sweeps):
            change = self.mdp.drift(values)
            change += excess
            values = values + (least := change.min(axis=0))
            if sweep % _FIRST_SWEEPS == 0:
                is_best, before = change == least, is_best
                if np.array_equal(is_best, before):
                    break
        return values

    def _escape_traps(self, values: Array, tolerance: Number) -> bool:
        """Try an escape from traps that steps would wear away slowly. Return whether it paid."""
        policy, prices = self.policy, self._prices
        gain = policy.gain(prices)
        escaped = self.evaluate(self.mdp.escape(policy.actions, values, prices, gain))
        if escaped.gain(prices) > gain + tolerance:
            self.evaluate(policy.actions)
        return bool(escaped.gain(prices) < gain - tolerance)

    def optimise(
        self, prices: Array, enough: Number | None = None
    ) -> tuple[EvaluatedPolicy, Proof | None]:
        """Return an optimal policy at these prices, and a proof that the caller must check.

        A policy with a gain below `enough` is returned as soon as it is met, without a proof.
        """
        mdp, self._prices = self.mdp, prices
        if not hasattr(self, "policy"):
            values = self._swept(0 * mdp.number(mdp.start), 0, max(mdp.sweeps, _FIRST_SWEEPS))
            margins = mdp.rounding(values, prices) + mdp.tolerance(mdp.number(0.0))
            lowest = (mdp.cost < np.inf).argmax(axis=0)
            self.evaluate(improved(lowest, mdp.advantages(values, prices), margins))
        seen: set[int] = set()
        guess: Array | None = None
        escapes = _MOST_ESCAPES if mdp.is_careful and not self._keep_ties else 0
        sweeps, factor, lowest_gain = (
            0 if self._keep_ties else mdp.sweeps,
            1,
            self.policy.gain(prices),
        )
        # Along a corridor of states, an improvement may spread by only one state in each step.
        for _ in range(most_steps := MOST_STEPS * min(1 + mdp.start.size // 500, 10)):
            policy, gain = self.policy, self.policy.gain(prices)
            if enough is not None and gain < enough:
                return policy, None
            is_back, tolerance = (
                _key(policy.actions) in seen,
                mdp.tolerance(policy.gain_scale(prices)),
            )
            if sweeps and (is_back or gain > lowest_gain + tolerance):
                seen, is_back, sweeps = set(), False, 0
            elif is_back and factor < _MOST_MARGIN_FACTOR:
                seen, is_back, factor = set(), False, 7 * factor
            seen.add(_key(policy.actions))
            values, advantages, rounding = self._judged(guess)
            lowest_gain, is_shallow = min(gain, lowest_gain), self._depth < _DEEP
            guess = values if is_shallow and not self._keep_ties else None
            if escapes and not self._depth < _ABYSS:
                escapes = escapes - 1 if self._escape_traps(values, tolerance) else 0
                seen.clear()
                continue
            margins = rounding + factor * tolerance / 2
            actions = improved(policy.actions, advantages, margins)
            if not is_shallow and (actions == policy.actions).all():
                # Its own actions' advantages are the gain, however much rounding hides that.
                at_most = advantages + margins
                actions = np.where(
                    at_most.min(axis=0) < gain - tolerance, at_most.argmin(axis=0), actions
                )
            if is_back or (actions == policy.actions).all():
                least = advantages.min(axis=0)
                hidden = (advantages + 2 * rounding).min(axis=0) - least
                bound = least_gain(least, hidden, policy, prices)
                return policy, Proof(prices, bound, values, advantages, rounding)
            if sweeps and is_shallow:
                values = self._swept(values, gain, sweeps)
                margins = mdp.rounding(values, prices) + tolerance / 2
                self.evaluate(improved(actions, mdp.advantages(values, prices), margins))
            else:
                self.evaluate(actions, actions != policy.actions)
        raise ConvergenceError(f"policy iteration did not settle in {most_steps:,} steps")


def _key(actions: Array) -> int:
    return hash(actions.astype(np.int16).tobytes())
