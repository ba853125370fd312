"""`Model.from_arrays` reads labels, masks and starts as they are meant, or says why it cannot."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from goal_env import InputError, Model, evaluate, solve

LABELS = ["low", "high"]
STEPS = pd.DataFrame([[1, 0], [1, 0]], LABELS, LABELS)
COST = pd.DataFrame([[1, 1], [9, 9]], LABELS)
FREE = np.zeros((2, 2))
pytestmark = pytest.mark.filterwarnings("error::UserWarning:test_arrays")


def test_labels_are_matched():
    assert solve(Model.from_arrays([STEPS] * 2, COST[::-1], FREE)).cost == 1
    assert solve(Model.from_arrays([STEPS[LABELS[::-1]]] * 2, COST, FREE)).cost == 1


@given(st.sampled_from([list("abcd"), [0, 1, 2, 3], [1, 2, 3, 4]]), st.integers(0, 999))
def test_no_order_of_labelled_rows_or_columns_changes_the_model(labels, seed):
    random = np.random.default_rng(seed)
    steps, cost = random.dirichlet(np.ones(4), (3, 4)), random.random((4, 3))
    resource, start = random.random((4, 3)) * [0, 1, 1], random.dirichlet(np.ones(4))

    def shuffled(values, columns, rows=None):
        frame = pd.DataFrame(values, labels, columns)
        return frame.iloc[rows or random.permutation(4), random.permutation(len(columns))]

    model = Model.from_arrays(
        [shuffled(steps[0], labels, [0, 1, 2, 3]), *(shuffled(one, labels) for one in steps[1:])],
        shuffled(cost, range(3)),
        shuffled(resource, range(3)),
        start=pd.Series(start, labels).iloc[random.permutation(4)],
    )
    assert model == Model.from_arrays(steps, cost, resource, start=start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([STEPS] * 2, COST.set_axis(["low", "hgih"]), FREE), "same labels"),
        (([STEPS] * 2, COST.set_axis(["low", "low"]), FREE), "same labels"),
        (([STEPS] * 2, COST[::-1], [[0, 1], [0, 2]]), "resource has no labels"),
        (([STEPS.to_numpy()] * 2, COST, 0 * COST[::-1]), r"transition\[0\] has no labels"),
        (
            (
                [STEPS] * 2,
                COST.set_axis(["a", "b"], axis=1),
                pd.DataFrame(FREE, columns=["b", "a"]),
            ),
            "lists the actions",
        ),
        (([STEPS] * 2, COST, np.ma.masked_equal([[3, 0], [3, 0]], 0)), "resource has masked"),
        (
            (np.ma.masked_equal([STEPS] * 2, 0), COST, FREE),
            "action 0: a probability must be from 0 to 1, not nan",
        ),
        (([STEPS] * 2, [[1, np.inf], [1, 1]], FREE), "must be finite, not inf. To forbid"),
        ((np.full((3, 2, 3), 1 / 3), np.ones((3, 2)), np.zeros((3, 2))), "swapaxes"),
    ],
)
def test_what_is_ambiguous_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Model.from_arrays(*arguments)


def test_labels_that_have_nothing_in_common_are_refused():
    with pytest.raises(InputError, match="labelled 'L', 'H', but elsewhere 'low', 'high'"):
        Model.from_arrays([STEPS] * 2, COST.set_axis(["L", "H"]), FREE)


@pytest.mark.parametrize(
    "cost", [np.ma.masked_equal([[3, 0], [3, 0]], 0), [np.ma.masked_equal([3, 0], 0)] * 2]
)
def test_a_masked_cost_forbids_its_action(cost):
    assert solve(Model.from_arrays([STEPS] * 2, cost, FREE)).cost == 3


def test_a_masked_policy_is_refused():
    with pytest.raises(InputError, match="probabilities"):
        evaluate(np.ma.masked_equal(np.eye(2), 0), Model.from_arrays([STEPS] * 2, COST, FREE))


def test_a_start_may_be_probabilities_but_never_passes_for_them():
    def start(given, size=3):
        arrays = [np.eye(size)], np.ones((size, 1)), np.zeros((size, 1))
        return Model.from_arrays(*arrays, start=given).start.tolist()

    assert start(np.eye(3)[2]) == start([False, False, True]) == start([2]) == [0, 0, 1]
    assert start(np.float32([0.7, 0.2, 0.1])) == approx([0.7, 0.2, 0.1])
    assert start([0, 1, 2]) == start([0.0, 1.0, 2.0]) == approx([1 / 3] * 3)
    with pytest.raises(InputError, match=r"looks like their probabilities.*start=\[2\]"):
        start([0, 0, 1])
    with pytest.raises(InputError, match="a dict of their probabilities"):
        start([0, 1], 2)
    assert Model.from_arrays([STEPS] * 2, COST, FREE, start=["high"]).start.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("chances", "is_valid"),
    [
        (np.float32([0.7, 0.2, 0.1]), True),
        (np.float32([0.7, 0.2, 0.1]).tolist(), True),
        (np.float32([0.6, 0.4, 1 - np.float32(0.6) - np.float32(0.4)]), True),
        ([0.9, 0.1, 1 - 0.9 - 0.1], True),
        ([0.7, 0.2, 0.1 - 1.234e-7], False),
        (np.float32([0.7, 0.2, 0.0999]), False),
    ],
)
def test_slots_and_arrays_take_rounding_errors_and_refuse_other_misses(chances, is_valid):
    makers = (
        lambda: Model(lambda s, a: [(p, k, k, 0) for k, p in enumerate(chances)], [0], 1),
        lambda: Model.from_arrays([[chances] * 3], [[0], [1], [2]], np.zeros((3, 1))),
    )
    for make in makers:
        if is_valid:
            assert solve(make()).cost == approx(chances[1] + 2 * chances[2], rel=1e-6)
        else:
            with pytest.raises(InputError, match="add up to"):
                make()
