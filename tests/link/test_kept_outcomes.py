"""The scalar environment rounds its draws and keeps outcomes. The vector one does neither."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
import truth_parts
from hypothesis import given
from hypothesis import strategies as st

from goal_env import Scenario
from goal_env._link.batch import LinkBatch
from goal_env._link.draws import LinkChance
from goal_env._link.state import LinkState

ID = "RemoteActuation-v0"
SLOTS = 560  # Draws are made 500 slots ahead, so each run needs a second lot.


@st.composite
def links(draw):
    """Plain or with parts, dense or sparse, and with probabilities of 0 and 1."""
    seed = draw(st.integers(0, 2**32))
    link, rng = truth_parts.random_link(seed, most_states=6), np.random.default_rng(seed)
    if draw(st.integers(0, 4)) == 4:
        link = {key: link[key] for key in link.keys() - {"age", "channel", "battery"}}
    chances = st.sampled_from([0.37, 0.0, 1.0, 1e-12, 0.9])
    for chain in [link, *([link["channel"]] if "channel" in link else [])]:
        if draw(st.booleans()):
            n = len(chain["transition"])
            chain["transition"] = rng.dirichlet(np.ones(n), n).tolist()
    if "channel" in link:
        link["channel"]["success_prob"] = [draw(chances) for _ in link["channel"]["transition"]]
    else:
        link["success_prob"] = draw(chances)
    return Scenario(**link)


def plain(record):
    return {key: np.ravel(value)[0].item() for key, value in record.items() if key[0] != "_"}


@pytest.mark.slow
@given(links(), st.integers(0, 2**32), st.integers(1, SLOTS - 1), st.sampled_from([0.5, 0.1, 1]))
def test_the_trajectories_are_those_of_the_vector_environment(link, seed, copied_at, share):
    shared = {"scenario": link, "max_episode_steps": -1, "multiplier": 2.0}
    vector, scalars = gymnasium.make_vec(ID, 1, **shared), [gymnasium.make(ID, **shared).unwrapped]
    assert plain(scalars[0].reset(seed=seed)[0]) == plain(vector.reset(seed=seed)[0])
    for slot, action in enumerate((np.random.default_rng(seed).random(SLOTS) < share).astype(int)):
        if slot == copied_at:
            scalars += [copy.deepcopy(scalars[0]), pickle.loads(pickle.dumps(scalars[0]))]
        seen, reward, _, _, info = vector.step([action])
        expected = plain(seen), reward[0], plain(info)
        for env in scalars:
            seen, reward, _, _, info = env.step(action)
            assert (plain(seen), reward, plain(info)) == expected
            info.clear()  # What a caller does to its results must not reach a kept outcome.
            seen["queue"][0] = -1
    assert scalars[0]._dynamics.slot.cache_info().currsize > 0


@given(links())
def test_rounding_changes_no_event_even_beside_a_cut(link):
    """A rollout meets a draw that lies exactly on a cut about once in a billion slots."""
    chance = LinkChance(LinkBatch([link], batched=True))
    draws = chance.draws(np.arange(300, dtype=np.uint64))
    rounded = chance.rounded(draws)  # These lie on the cuts.
    points = {2: 1, 5: 4}  # A point of an alias table decides the cell that it lies in.
    below = [np.maximum(part.astype(np.int64) - 1, 0) for part in rounded]
    on = list(rounded)
    for case in (on, below):
        for point, cell in points.items():
            if point < len(case):
                case[point] = np.minimum(case[point], (draws[cell].max() + 1) * 2**32 - 1)
                case[cell] = case[point] >> 32
    channels = 1 if link.channel is None else len(link.channel.transition)
    for source, channel in np.ndindex(link.n_states, channels):
        state = LinkState(np.full(300, source), 0, 0, np.full(300, channel), 0)
        for case in (draws, on, below):
            expected = chance.events(state, tuple(case))
            np.testing.assert_equal(chance.events(state, chance.rounded(tuple(case))), expected)
