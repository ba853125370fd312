"""The reward, the queue and the starts that a problem sets for training."""

import gymnasium
import numpy as np
import pytest
import truth_parts
from known_links import LINKS
from pytest import approx

ID = "RemoteActuation-v0"

LINK, NETWORK = "RemoteActuation-v0", "RemoteActuationNetwork-v0"


def test_the_queues_price_tops_out_at_silence_over_the_budget():
    arguments = LINKS["consecutive, delay 1"]["scenario"]
    silence = truth_parts.Chain(arguments | {"budget": 0}).optimal_cost()
    env = gymnasium.make(ID, scenario=arguments)
    env.reset(options={"queue": 100})
    assert env.step(0)[4]["multiplier"] == approx(silence / arguments["budget"])


@pytest.mark.parametrize("name", ["all-parts-v0", "large-v0", "large-network-v0"])
def test_for_training_is_what_our_learners_use(name):
    from goal_env.agents import make_training_env

    kind, key = (NETWORK, "network") if "network" in name else (LINK, "scenario")
    arguments = {key: name, "for_training": True}
    ours = make_training_env(name, 3, seed=2)
    envs, one = gymnasium.make_vec(kind, 3, **arguments), gymnasium.make(kind, **arguments)
    first = envs.reset(seed=6)[0]
    assert (first == ours.reset()).all() and (first[0] == one.reset(seed=6)[0]).all()
    for action in [0, 1, 1, 0, 0] * 6:
        seen, reward, *_ = envs.step(np.full(3, action))
        for other in (ours.step(np.full(3, action)), one.step(action)):
            assert other[0].ravel()[: seen[0].size] == approx(seen[0].ravel())
            assert np.ravel(other[1])[0] == approx(reward[0], rel=1e-5)
