"""A simulation keeps a memoryless policy's answers, and acts as if it had asked in each slot."""

import numpy as np
import pytest
import truth_parts
from hypothesis import given, settings
from hypothesis import strategies as st

from goal_env import Scenario
from goal_env._core.dynamics import Rollouts
from goal_env._core.load import load_problem
from goal_env._evaluation import black_boxes
from goal_env._evaluation.black_boxes import Function, Memoryless
from goal_env._evaluation.inference import infer_policy
from goal_env._evaluation.memory_chain import Lattice

COPIES, SLOTS = 40, 150


@pytest.mark.slow
@pytest.mark.parametrize("room", ["for every level", "for a few levels"])
@settings(max_examples=20)
@given(
    seed=st.integers(0, 2**32),
    rate=st.sampled_from([0.25, 0.1, 0.4, 1 / 3]),
    sample_cost=st.sampled_from([1.0, 2.5, 1e-3]),
    chances=st.sampled_from([(0.0, 1.0), (0.0, 0.3, 0.8, 1.0)]),
)
def test_kept_answers_give_the_same_actions(room, seed, rate, sample_cost, chances):
    changes = {"budget": rate * sample_cost, "sample_cost": sample_cost}
    problem = load_problem(Scenario(**truth_parts.random_link(seed) | changes))
    rng, asked = np.random.default_rng(seed), []
    table = rng.choice(chances, (6, 13))  # Neighbouring levels of the queue get unlike answers.

    def function(seen):
        parts = [seen[key] for key in sorted(seen) if key != "queue"]
        kind = sum((k + 1) * part for k, part in enumerate(parts)) % 6
        return table[kind, np.rint(60 * seen["queue"][:, 0] / sample_cost).astype(int) % 13]

    policy = infer_policy(function, problem, queue_limit=20 * sample_cost)
    assert isinstance(policy, Memoryless) and policy.reads_queue
    lattice, ask = Lattice.of(problem, policy.queue), policy.ask
    with pytest.MonkeyPatch.context() as patch:
        if room == "for a few levels":
            patch.setattr(black_boxes, "_MOST_REMEMBERED", 8 * lattice.jump * problem.space.size)
        keeping, asking = policy.actor(seed), Function.actor(policy, seed)
    policy.ask = lambda state, backlog: asked.append(1) or ask(state, backlog)

    runs = Rollouts(problem.dynamics(COPIES), policy.queue, rng.spawn(COPIES))
    for slot in range(SLOTS):
        if slot == 50:  # The levels that were kept first are met again.
            runs.backlog = np.zeros(COPIES)
        if slot == SLOTS - 30:  # All levels are met, up to the limit.
            runs.backlog = np.linspace(0, lattice.level(policy.queue.limit), COPIES).round()
            runs.backlog *= lattice.unit
        actions = keeping(runs.state, runs.backlog)
        assert (actions == asking(runs.state, runs.backlog)).all()
        runs.step(actions)
    assert len(asked) < 2 * SLOTS  # Some slots were answered without asking.
