"""With hidden fields, a bound is a true bound, and an optimum is reached on the true states."""

from typing import NamedTuple

import numpy as np
import pytest
from hidden_models import Tiger, Two, known, random_hidden
from pytest import approx

from goal_env import ConvergenceError, InputError, Model, Network, evaluate, frontier, relax, solve
from goal_env._evaluation import simulation
from goal_env.baselines import BeliefPolicy


def tiger(penalty):
    def slot(state, action):
        if action == 0:
            heard = (0.85, state.tiger), (0.15, 1 - state.tiger)
            return [(p, Tiger(state.tiger, side), 1, 0) for p, side in heard]
        return [
            (0.5, Tiger(k, 2), penalty if action - 1 == state.tiger else -10, 0) for k in (0, 1)
        ]

    return Model(slot, [Tiger(0, 2), Tiger(1, 2)], 3, hidden=["tiger"])


def cost_of_waiting_for_a_lead(penalty, lead):
    """This is the gambler's ruin: listen until one side leads by so many, and then open."""
    odds = (0.15 / 0.85) ** lead
    wrong, listens = odds / (1 + odds), lead / 0.7 * (1 - odds) / (1 + odds)
    return (listens + wrong * penalty - 10 * (1 - wrong)) / (listens + 1)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [1e2, 1e6, 1e9])
def test_tigers_optimum_is_the_closed_forms(penalty):
    truth = min(cost_of_waiting_for_a_lead(penalty, lead) for lead in range(1, 60))
    best = solve(model := tiger(penalty))
    assert best.lower_bound <= truth + 1e-12 and best.cost == approx(truth, rel=1e-6)
    assert relax(model).cost == best.lower_bound
    for policy in best.policy, best.to_frame():
        assert evaluate(policy, model).cost == approx(best.cost)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [1e11, 1e20])
def test_tigers_bound_holds_at_a_huge_penalty(penalty):
    truth = min(cost_of_waiting_for_a_lead(penalty, lead) for lead in range(1, 60))
    assert 0 < relax(tiger(penalty)).cost <= truth + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("lead", [3, 14, 20])
def test_a_function_of_small_beliefs_is_shown_the_true_ones(lead):
    def agent(seen):
        is_sure = seen["belief"].min(axis=-1) < (0.15 / 0.85) ** (lead - 0.5)
        return is_sure * (1 + seen["belief"].argmin(axis=-1))

    report = evaluate(agent, tiger(100), observation="belief")
    assert report.exact and report.cost == approx(cost_of_waiting_for_a_lead(100, lead))


def five_strikes():
    """Five 1% events in a row break the machine unseen, until it is repaired."""

    def slot(state, repair):
        if repair or state.secret == 5:
            return [(1, Two(0, 0) if repair else state, 1, 0)]
        return [(0.01, Two(0, state.secret + 1), 0, 0), (0.99, Two(0, 0), 0, 0)]

    return Model(slot, [Two(0, 0)], 2, hidden=["secret"])


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the bound is from a coarser")
def test_a_belief_that_creeps_towards_a_failure_gives_no_optimum(monkeypatch):
    model = five_strikes()
    for refused in solve, frontier, Model.to_beliefs, lambda model: Network([model]):
        with pytest.raises((InputError, ConvergenceError)):
            refused(model)
    # To repair every T slots costs about 1 / T + 10⁻¹⁰ · T / 2.
    assert 0 <= relax(model).cost <= 2**0.5 * 1e-5
    # The belief alone must show it, without the tests on the runs' means.
    monkeypatch.setattr(simulation, "why_unsettled", lambda *_, **__: None)
    with pytest.warns(UserWarning, match="the belief was still drifting"):
        report = evaluate(
            lambda seen: seen["belief"][..., 5] > 2, model, observation="belief", steps=600
        )
    assert not report.settled and report.optimum_is_bound


def test_a_frame_needs_a_row_for_each_belief():
    frame = solve(model := known("unseen channel")).to_frame()
    for rows in frame.drop_duplicates("age"), frame[:-1]:
        with pytest.raises(InputError, match=r"no row for|some are missing"):
            evaluate(rows, model)
    assert evaluate(frame.round(10)[::-1], model).gap == approx(0, abs=1e-7)


class Place(NamedTuple):
    place: int
    found: int


def ring(size, budget):
    def slot(state, action):
        if state.place == 0:
            return [(1 / (size - 1), Place(k, 0), -1, action > 0) for k in range(1, size)]
        moves = ((state.place + (0, -1, 1)[action]) % size, 0.9), (state.place, 0.1)
        return [(p, Place(k, int(k == 0)), 0.02 * (action > 0), action > 0) for k, p in moves]

    return Model(slot, [Place(0, 1)], ["stay", "left", "right"], budget, hidden=["place"])


@pytest.mark.long
@pytest.mark.parametrize("budget", [None, 0.5])
def test_belief_policy_earns_on_a_hidden_ring(budget):
    model = ring(24, budget)
    left = evaluate(lambda seen: 1, model).cost
    report = evaluate(BeliefPolicy(model), model, steps=6000)
    assert report.feasible and report.cost < 0.98 * left * (budget or 1)


@pytest.mark.slow
@pytest.mark.sampled(5)
@pytest.mark.filterwarnings("ignore:the simulated")
@pytest.mark.parametrize("seed", range(8))
def test_belief_policy_is_no_worse_than_a_fixed_action_that_keeps_the_budget(seed):
    model = random_hidden(seed)[0]
    fixed = [evaluate(np.tile(row, (model.n_states, 1)), model) for row in np.eye(2)]
    report = evaluate(BeliefPolicy(model), model, steps=3000)
    assert report.cost <= min(one.cost for one in fixed if one.feasible) + 1e-9
