import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from cases import CASES, REFERENCE, scenario_of
from scipy import sparse

from goal_env import InputError, Scenario, load_scenario

P, C = [[0.9, 0.1], [0.3, 0.7]], [[0, 1], [5, 0]]


@pytest.mark.parametrize(
    ("preset", "case"), [("slow", "slow p=0.8"), ("fast", "fast p=0.8"), ("weather", "weather")]
)
def test_presets(preset, case):
    s = load_scenario(preset)
    assert s == scenario_of(case).replace(labels=s.labels) and case in CASES
    assert preset != "weather" or list(s.labels) == REFERENCE["weather"]["labels"]


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.coo_matrix, pd.DataFrame])
def test_kinds_of_matrix(kind):
    assert Scenario(kind(P), kind(C)) == Scenario(P, C)


def test_data_frames_are_matched_by_name():
    transition = pd.DataFrame(P, index=["ok", "bad"], columns=["ok", "bad"])
    cost = pd.DataFrame(C, index=["ok", "bad"], columns=["ok", "bad"]).iloc[::-1]
    assert Scenario(transition, cost) == Scenario(P, C, labels=["ok", "bad"])


def test_immutable():
    mine = np.array(P)
    s = Scenario(mine, C)
    mine[0] = 0.5
    for kept in (s, pickle.loads(pickle.dumps(s))):
        assert kept == Scenario(P, C)
        with pytest.raises(dataclasses.FrozenInstanceError):
            kept.budget = 1
        with pytest.raises(ValueError, match="read-only"):
            kept.transition[0, 0] = 1


@pytest.mark.filterwarnings("error")
def test_float_error_passes_silently():
    assert Scenario(np.full((10, 10), 0.1), np.eye(10)).n_states == 10


def test_rows_rounded_by_hand_are_rescaled():
    with pytest.warns(UserWarning, match="0.99"):
        s = Scenario(np.full((3, 3), 0.33), np.eye(3))
    np.testing.assert_allclose(s.transition, 1 / 3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"transition": [[0.8, 0.1], [0.3, 0.7]]}, "row 1.*sums to 0.9"),
        ({"transition": np.transpose(P)}, "transposed"),
        ({"transition": [[0.5, 0.5], [-0.1, 1.1]]}, "row 2.*negative"),
        ({"transition": [[np.nan, 1], [1, 0]]}, "nan in row 1"),
        ({"transition": [[0.5, 0.5], [1]]}, "row 2 has 1"),
        ({"transition": [[1, 0], [0.5, 0.5]], "labels": ["a", "b"]}, "reducible.*'b'"),
        ({"transition": sparse.eye_array(100_000)}, "--bins"),
        ({"cost": [[0, np.inf], [1, 0]]}, "cost has inf"),
        ({"cost": np.eye(3)}, "shape"),
        ({"success_prob": 1.2}, "success_prob"),
        ({"budget": -1}, "budget"),
        ({"sample_cost": 0}, "sample_cost"),
        ({"delay": 2}, "delay"),
        ({"labels": ["a", "a"]}, "distinct"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(**{"transition": P, "cost": C} | changes)


@pytest.mark.parametrize(
    "rows, words",
    [([[0.9, 0.08], [0.5, 0.5]], "sums to 0.98"), ([[0.9, 0.11], [0.1, 0.89]], "transposed")],
)
def test_a_row_that_rounding_does_not_explain_is_refused(rows, words):
    with pytest.raises(InputError, match=words):
        Scenario(rows, [[0, 1], [1, 0]])
