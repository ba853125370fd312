"""What a network's actions lose, beside its optimum or its relaxation."""

from functools import cached_property

import numpy as np

from goal_env._core.state import State
from goal_env._mdp.process import Proof, regrets
from goal_env._network.joint import JointChain
from goal_env._network.network import Network, layout_of
from goal_env._network.relaxation import relaxation, savings_of
from goal_env._network.tables import TablesOfLinks, chosen_entries
from goal_env._support.types import Array, PerCopy


class JointRegret:
    """The regret by the joint chain's relative values. Its table is made when first needed."""

    def __init__(self, chain: JointChain, proof: Proof) -> None:
        self._chain, self._proof = chain, proof

    @cached_property
    def _table(self) -> Array:
        return regrets(self._chain, self._proof)

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        return self._table[self._chain.action_of(action), self._chain.index_of_state(state)]

    def value(self, state: State) -> float:
        return self._chain.unit * float(self._proof.values.flat[self._chain.index_of_state(state)])


class RelaxedRegret:
    """The links' regrets at the relaxation's prices, and the price of the channels left idle."""

    def __init__(self, network: Network) -> None:
        relaxed, self._layout = relaxation(network), layout_of(network)
        self._channel_price, self._multiplier = relaxed.channel_price, relaxed.multiplier
        self._savings, self._values = savings_of(relaxed), relaxed._values

    @cached_property
    def _saving(self) -> TablesOfLinks:
        return TablesOfLinks(self._layout, self._savings, -np.inf)

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        price = self._channel_price + self._multiplier * self._layout.added_spending(state)
        advantages, taken = self._saving(state) - price, self._layout.effective(state, action)
        best = own = advantages[..., 0]
        if advantages.shape[-1] > 1:
            best, own = advantages.max(axis=-1), chosen_entries(advantages, taken - 1)
        idle = self._layout.most_senders - (taken > 0).sum(axis=-1)
        regrets = np.maximum(best, 0) - np.where(taken > 0, own, 0)
        return regrets.sum(axis=-1) + self._channel_price * idle

    def value(self, state: State) -> float:
        return float(TablesOfLinks(self._layout, self._values, 0.0)(state).sum())
