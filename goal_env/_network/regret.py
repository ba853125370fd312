"""What a network's actions lose, beside its optimum or its relaxation."""

from functools import cached_property

import numpy as np

from goal_env._core.state import State
from goal_env._mdp.process import Proof, regrets
from goal_env._network.joint import JointChain
from goal_env._network.network import Network, TablesOfLinks, layout_of
from goal_env._network.relaxation import relaxation, savings_of
from goal_env._types import Array, PerCopy


class JointRegret:
    """The regret by the joint chain's relative values. Its table is made when first needed."""

    def __init__(self, chain: JointChain, proof: Proof) -> None:
        self._chain, self._proof = chain, proof

    @cached_property
    def _table(self) -> Array:
        return regrets(self._chain, self._proof)

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        return self._table[self._chain.action_of(action), self._chain.place_of(state)]


class RelaxedRegret:
    """The links' regrets at the relaxation's prices, and the price of the channels left idle."""

    def __init__(self, network: Network) -> None:
        relaxed, self._layout = relaxation(network), layout_of(network)
        self._channel_price = relaxed.channel_price
        advantages = [
            saving - (relaxed.channel_price + relaxed.multiplier * link.sample_cost)
            for link, saving in zip(self._layout.distinct, savings_of(relaxed), strict=True)
        ]
        self._advantages = advantages

    @cached_property
    def _advantage(self) -> TablesOfLinks:
        return TablesOfLinks(self._layout, self._advantages)

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        advantage, sent = self._advantage(state), action * self._layout.can_send(state)
        idle = self._layout.most_senders - sent.sum(axis=-1)
        regrets = np.maximum(advantage, 0) - sent * advantage
        return regrets.sum(axis=-1) + self._channel_price * idle
