"""Eliminating a queue's levels one by one gives what solving the whole chain gives."""

import numpy as np
import pytest
import rollouts
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse

from goal_env import evaluate
from goal_env._evaluation.memory_chain import MemoryChain
from goal_env._markov.levels import mean_rewards
from goal_env._support.errors import NoExactChain


@given(st.integers(0, 2**32))
def test_on_random_chains_with_several_lengths_of_jump(seed):
    rng = np.random.default_rng(seed)
    levels, places = rng.integers(1, 25), rng.integers(1, 5)
    level, place = np.divmod(np.arange(levels * places), places)
    lands = np.clip(level[:, None] + [-1, *rng.integers(0, 9, 2), 1], 0, levels - 1)
    allowed = (lands[:, :, None] == level).any(axis=1)
    chain = allowed * rng.random(allowed.shape) ** 3 + 1e-3 * allowed
    chain /= chain.sum(axis=1, keepdims=True)
    rewards = rng.random((len(level), 3))
    law = np.linalg.solve((np.eye(len(level)) - chain + 1).T, np.ones(len(level)))
    found = mean_rewards(sparse.csr_array(chain), sparse.csr_array(rewards), level + 7, 3 * place)
    assert found == approx(law @ rewards, rel=1e-7)


@pytest.mark.parametrize("second_well", [900, 1100])
def test_levels_whose_shares_span_more_than_double_precision(second_well):
    """A walk has two wells. The barrier between them is 10⁻⁹⁰⁰, and the deeper one wins."""
    up = np.repeat([0.1, 0.9, 0.1], [1000, second_well, 50])
    size, level = len(up), np.arange(len(up))
    chain = sparse.diags_array([1 - up[1:], up[:-1]], offsets=[-1, 1]).tolil()
    chain[0, 0], chain[-1, -1] = 1 - up[0], up[-1]
    logs = np.append(0, np.cumsum(np.log(up[:-1] / (1 - up[1:]))))
    law = np.exp(logs - logs.max())
    [mean] = mean_rewards(chain.tocsr(), sparse.csr_array(level[:, None] + 1.0), level, 0 * level)
    assert mean == approx(law @ (level + 1) / law.sum(), rel=1e-9)
    assert (mean > size / 2) == (second_well > 1000)


@given(st.integers(0, 2**32))
@settings(max_examples=15)
def test_a_score_is_that_of_a_general_factorisation(seed):
    rng = np.random.default_rng(seed)
    link = rollouts.random_link(rng, 1.0).replace(budget=rng.choice([0.05, 0.15, 0.3, 0.5, 1.0]))
    thresholds, softness = rng.uniform(-1, 7, link.cost.shape), rng.choice([1e-9, 1.0])

    def policy(o):
        return np.clip((thresholds[o["source"], o["estimate"]] - o["queue"][:, 0]) / softness, 0, 1)

    def refuse(*_):
        raise NoExactChain

    quick = evaluate(policy, link, queue_limit=6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MemoryChain, "_by_levels", refuse)
        plain = evaluate(policy, link, queue_limit=6)
    assert quick.exact and plain.exact
    assert (quick.cost, quick.resource) == approx((plain.cost, plain.resource), rel=1e-8, abs=1e-12)
