"""How a `Model` is read from a slot or from arrays, and how a bad one is refused."""

import copy
import itertools
import pickle
from typing import NamedTuple

import numpy as np
import pytest
from known_models import variation
from pytest import approx
from scipy import sparse

import goal_env
from goal_env import InputError, Model, load_scenario
from goal_env._model import outcomes


class Count(NamedTuple):
    count: int


def coin(state, action):
    yield 0.25, "heads", 8, 2 * action
    yield 0, "never", 0, 0
    yield 0.75, "tails", 0, 0


def test_a_slot_is_read_into_arrays():
    model = Model(coin, {"edge": 0.9, "tails": 0.1, "unused": 0}, 2, budget=0.5)
    assert model.states == ("edge", "tails", "heads")
    assert model.start == approx([0.9, 0.1, 0])
    assert model.transition[1].toarray() == approx(np.array([[0, 0.75, 0.25]] * 3))
    assert (model.cost.tolist(), model.resource.tolist()) == ([[2, 2]] * 3, [[0, 0.5]] * 3)
    assert repr(model) == "Model(3 states, 2 actions, budget 0.5)"


def test_a_slot_is_read_only_while_the_model_is_made():
    asked = []
    model = Model(lambda *pair: asked.append(pair) or coin(*pair), ["heads"], 2)
    assert set(asked) == set(itertools.product(["heads", "tails"], [0, 1]))
    asked.clear()
    goal_env.solve(model.replace(budget=1))
    assert not asked


@pytest.mark.parametrize("form", [np.array, list, sparse.csr_matrix, sparse.coo_array, np.float32])
def test_arrays_may_be_dense_or_sparse(form):
    own = variation("power levels")
    matrices = [form(matrix.toarray().tolist()) for matrix in own.transition]
    model = Model.from_arrays(matrices, own.cost, own.resource, 0.4, start=[3])
    assert model.states == tuple(range(16)) and model.start[3] == 1
    for ours, theirs in zip(model.transition, own.transition, strict=True):
        assert ours.toarray() == approx(theirs.toarray(), abs=1e-7)


def test_a_model_cannot_be_changed_from_outside():
    cost = np.ones((1, 2))
    model = Model.from_arrays([[[1]], [[1]]], cost, [[0, 1]])
    cost[:], model.transition[0].data[:] = 5, 7
    assert (model.cost == 1).all() and model.transition[0].sum() == 1
    with pytest.raises(ValueError, match="read-only"):
        model.cost[0, 0] = 2


def test_models_are_equal_by_their_content():
    model = variation("closed loop")
    assert pickle.loads(pickle.dumps(model)) == model == copy.deepcopy(model)
    assert pickle.loads(pickle.dumps(model)).states[3].wear == model.states[3].wear
    assert model.replace(budget=0.2) != model == model.replace(budget=0.2).replace(budget=0.1)


def test_a_links_model_names_its_fields():
    model = load_scenario("slow", sample_cost=3).to_model()
    assert model.states[6]._asdict() == {"source": 1, "estimate": 2}
    assert model.resource.tolist() == [[0, 3]] * 16


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([(0.5, 0, 0, 0), (0.4, 1, 0, 0)], "add up to 0.9, not 1"),
        ([], "add up to 0, not 1"),
        ([(1.5, 0, 0, 0), (-0.5, 1, 0, 0)], "probability must be from 0 to 1, not -0.5"),
        ([(np.nan, 0, 0, 0)], "probability must be from 0 to 1, not nan"),
        ([(1, 0, np.inf, 0)], "cost must be finite"),
        ([(1, 0, 0, -1)], "resource must be finite, from 0 up, not -1"),
        ([(1, 0, 0)], "an outcome must be"),
        ([(1, [0], 0, 0)], "hashable"),
        ([(1, 0, "3", 0)], "three numbers"),
        ((1, 0, 0, 0), "an outcome must be"),
        (None, "slot returned None"),
        (itertools.repeat((0, 0, 0, 0)), "without end"),
        (map(int, "x"), "slot raised ValueError"),
    ],
)
def test_a_bad_outcome_is_placed_by_its_state_and_action(given, message):
    def slot(state, action):
        return given if (state, action) == (1, 2) else [(1, 1, 0, 0)]

    with pytest.raises(InputError, match=f"in state 1, with action 2: .*{message}"):
        Model(slot, [0], 3)


def test_states_without_end_show_the_counter(monkeypatch):
    monkeypatch.setattr(outcomes, "MOST_MODEL_STATES", 1000)
    with pytest.raises(InputError, match=r"last state found is Count\(count=1000\).*cap"):
        Model(lambda state, action: [(1, Count(state.count + 1), 0, 0)], [Count(0)], 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Model(coin, Count(0), 2), r"start=\[Count\(count=0\)\]"),
        (lambda: Model(coin, [], 2), "at least one state"),
        (lambda: Model(coin, [[0]], 2), "hashable"),
        (lambda: Model(coin, {"a": 0.5}, 2), "add up to 0.5"),
        (lambda: Model(coin, ["a"], 0), "actions must be"),
        (lambda: Model(coin, ["a"], 2, -1), "budget must be"),
        (lambda: Model(np.eye(2), [0], 2), "from_arrays"),
        (lambda: Model(coin, ["a"], 2).replace(bugdet=1), "did you mean 'budget'"),
        (lambda: Model.from_arrays([np.eye(2)], np.ones((2, 2)), np.zeros((2, 2))), "2 actions"),
        (lambda: Model.from_arrays([np.eye(2)], [1, 2], [0, 0]), r"\[state, action\]"),
        (lambda: Model.from_arrays([np.eye(2)], [[1], [2]], [[0]]), "shape of cost"),
        (lambda: Model.from_arrays([[[1, 0], [0, 0]]], [[1], [2]], [[0], [0]]), "state 1, with"),
        (lambda: Model.from_arrays([[[1]]], [[1]], [[0]], start=[2]), "from 0 to 0"),
        (lambda: Model.from_arrays([[[1]]], [[1]], [[0]], start=[1]), r"pass start=\[0\]"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_field_may_not_hide_the_queue():
    state = NamedTuple("State", [("queue", int)])(0)
    with pytest.raises(InputError, match="another name"):
        Model(lambda *_: [(1, state, 0, 0)], [state], 1)


def test_rounding_below_0_is_no_outcome():
    assert Model(lambda s, a: [(1 - 0.9 - 0.1, "x", 1, a), (1, s, 1, a)], [0], 2).states == (0,)


def test_a_plain_tuple_is_not_taken_for_a_list_of_starts():
    with pytest.raises(InputError, match=r"start=\[\(1, 0\)\]"):
        Model(coin, (1, 0), 2)
