"""Known answers, and random scenarios.

data/reference.json has optima from the occupancy linear program, the averages of two agents from
the stationary law of their whole chains, and transition counts of Seattle's weather (from
vega-datasets, after NOAA records in the public domain).
"""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

from goal_env import Scenario

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
CASES = {case["name"]: case for case in REFERENCE["cases"]}


def scenario_of(name):
    return Scenario(**CASES[name]["scenario"])


def each_case(keep=lambda case: True):
    return pytest.mark.parametrize("name", [name for name, case in CASES.items() if keep(case)])


@st.composite
def scenarios(draw, most_states=6):
    """Sparse or dense, sometimes periodic, with costs that tie and diagonals that cost."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, density = draw(st.integers(2, most_states)), draw(st.sampled_from([0.0, 0.3, 1.0]))
    flows = rng.uniform(0.05, 1, (n, n)) * (rng.random((n, n)) < density)
    cycle = rng.permutation(n)
    flows[cycle, np.roll(cycle, 1)] += rng.uniform(0.2, 1, n)
    flows += draw(st.sampled_from([0, 1, 10])) * np.eye(n)
    cost = rng.integers(0, 4, (n, n)) if draw(st.booleans()) else rng.uniform(0, 50, (n, n))
    return Scenario(
        flows / flows.sum(axis=1, keepdims=True),
        cost * (1 - np.eye(n) * draw(st.booleans())),
        success_prob=draw(st.sampled_from([0.8, 0.1, 0.5, 1.0])),
        budget=draw(st.sampled_from([0.1, 0.0, 0.02, 0.25, 2.0])),
        sample_cost=draw(st.sampled_from([1.0, 2.5])),
        delay=draw(st.sampled_from([1, 0])),
    )
