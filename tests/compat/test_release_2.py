"""Seeded runs and exact figures are those of release 2."""

import json

import numpy as np
import pytest
from cases import DATA
from fingerprints import CASES, LINKS
from pins import as_json, condensed, differences

STORED = json.loads((DATA / "release-2.json").read_text())

# These were the settings of a short run on a link, where today's defaults differ.
PPO_SETTINGS = {"queue_stretch": 1}
DQN_SETTINGS = PPO_SETTINGS | {"relabel": 0, "layer_norm": False, "soap": False}
DQN_SETTINGS |= {"weight_decay": 0.1, "train_freq": 2, "batch_size": 32}
DQN_SETTINGS |= {"target_update_interval": 16}


@pytest.mark.parametrize("name", STORED)
def test_behaviour_is_that_of_release_2(name):
    case, settings = CASES[name], {}
    if name.startswith("training: ") and case.args[0] in LINKS:
        settings = {"ppo": PPO_SETTINGS, "dqn": DQN_SETTINGS}[case.args[1]]
    assert differences(case(**settings), STORED[name]) == []


def test_every_case_was_recorded():
    assert CASES.keys() == STORED.keys()
    assert all(STORED.values())


@pytest.mark.parametrize(
    ("change", "field"),
    [
        (lambda steps: steps[7].update(reward=steps[7]["reward"] + 1e-5), "reward"),
        (lambda steps: steps[7].update(state=np.array([7, 2])), "state"),
        (lambda steps: steps[7].update(state=np.array([7, 1], np.int32)), "form"),
        (lambda steps: steps[7].update(reward=np.float64(steps[7]["reward"])), "form"),
        (lambda steps: steps[7].update(more=0), "form"),
        (lambda steps: steps[7].update(reward=steps[7]["reward"] * (1 + 1e-12)), None),
    ],
)
def test_a_record_shows_one_small_change_but_not_rounding(change, field):
    steps = [{"state": np.array([k, 1]), "reward": k / 7} for k in range(100)]
    stored = json.loads(as_json({"run": condensed(steps)}))["run"]
    change(steps)
    changed = [line.split()[0] for line in differences(condensed(steps), stored)]
    assert changed == ([field] if field else [])
