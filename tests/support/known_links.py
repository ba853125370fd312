"""Links with parts, whose answers are in data/links.json, and random ones."""

import json

import pytest
import truth_parts
from cases import DATA
from hypothesis import strategies as st

from goal_env import Scenario

LINKS = {case["name"]: case for case in json.loads((DATA / "links.json").read_text())}
ALL = Scenario(**LINKS["all three"]["scenario"])
BURSTY = {"transition": [[0.9, 0.1], [0.2, 0.8]], "success_prob": [0.95, 0.2]}
each_link = pytest.mark.parametrize("name", LINKS)
links = st.integers(10**6, 2**32).map(truth_parts.random_link)


def link(name):
    return Scenario(**LINKS[name]["scenario"])
