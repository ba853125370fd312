"""Seeded runs and files of a plain link are those of release 1."""

import json

import fingerprints
import pytest
from cases import DATA

import goal_env


@pytest.mark.slow
def test_a_plain_link_is_as_in_release_1():
    assert fingerprints.fingerprints() == json.loads((DATA / "release-1.json").read_text())


def test_a_plain_link_is_still_written_as_format_1(tmp_path):
    goal_env.save_scenario("weather", tmp_path / "s.toml")
    assert (tmp_path / "s.toml").read_text() == (DATA / "format-1" / "scenario.toml").read_text()
