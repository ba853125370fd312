"""Files of networks, and what is refused in them."""

import json

import pytest
from known_networks import NETWORKS

import goal_env
from goal_env import InputError, load_network


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"sources": []}, "sources must be a list"),
        ({"sources": "slow"}, "sources must be a list"),
        ({"sources": ["slow", "slwo"]}, r"sources\[1\].*did you mean 'slow'"),
        ({"sources": [{"transition": [[1]]}]}, r"sources\[0\].*'cost' is missing"),
        ({"sources": ["slow"], "counts": [1, 2]}, "counts must be a list"),
        ({"sources": ["slow"], "counts": [0]}, r"counts\[0\]"),
        ({"sources": ["slow"], "channels": 0}, "channels"),
        ({"sources": ["slow"], "budget": -1}, "budget"),
        ({"sources": ["slow"], "chanels": 1}, "did you mean 'channels'"),
        ({"sources": ["slow"], "format_version": 5}, "upgrade"),
        ({"sources": ["n.json"]}, r"sources\[0\].*is a network"),
        ({"channels": 1}, "'sources' is missing"),
    ],
)
def test_bad_networks(tmp_path, content, cause):
    (tmp_path / "n.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=rf"n\.json.*{cause}"):
        load_network(tmp_path / "n.json")


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("name", ["unlike links", "ten"])
def test_files_round_trip(tmp_path, name, suffix):
    goal_env.save_network(NETWORKS[name], path := tmp_path / f"n.{suffix}")
    assert (
        load_network(path) == NETWORKS[name]
        and load_network(path).sources == NETWORKS[name].sources
    )
