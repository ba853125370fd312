"""Files and pickles of links with parts."""

import pickle

from hypothesis import given
from hypothesis import strategies as st
from known_links import links

import goal_env
from goal_env import Scenario


@given(links, st.sampled_from(["toml", "json"]))
def test_files_and_pickles_round_trip(tmp_path, arguments, suffix):
    s = Scenario(**arguments)
    goal_env.save_scenario(s, path := tmp_path / f"s.{suffix}")
    assert goal_env.load_scenario(path) == s == pickle.loads(pickle.dumps(s))
    assert s != s.replace(age=None, channel=None, success_prob=0.8, battery=None)
    assert "format_version" in (head := path.read_text()[:25]) and "2" in head
