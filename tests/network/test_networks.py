"""Many links on a few channels."""

import gymnasium
import numpy as np
import pytest
import truth_parts
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

ID = "RemoteActuationNetwork-v0"


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(st.integers(0, 2**32).map(truth_parts.random_link), min_size=2, max_size=30))
def test_each_links_step_is_one_that_its_model_allows(links):
    env = gymnasium.make(ID, network={"sources": links, "channels": 2, "budget": 1}, multiplier=3)
    env.action_space.seed(0)

    def states(seen):
        parts = [
            seen.get(key, [0] * len(links)) for key in ("source", "estimate", "age", "channel")
        ]
        energy = [seen["battery"][k] if "battery" in link else 1 for k, link in enumerate(links)]
        return list(zip(*parts, energy, strict=True))

    before = states(env.reset(seed=0)[0])
    for _ in range(40):
        seen, reward, _, _, info = env.step(scores := np.round(env.action_space.sample(), 1))
        senders = [k for k in np.argsort(-scores, kind="stable")[:2] if scores[k] > 0]
        for k, (link, after) in enumerate(zip(links, states(seen), strict=True)):
            ways = [way[1:3] for way in truth_parts.outcomes(link, before[k], k in senders)]
            assert (after, info["actuation_costs"][k]) in ways
        assert info["cost"] == sum(links[k]["sample_cost"] for k in senders if before[k][4])
        assert reward == approx(-info["actuation_costs"].sum() - 3 * (info["cost"] - 1))
        before = states(seen)
