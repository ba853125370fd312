"""Exact scores on links with parts."""

import numpy as np
import pytest
import truth_parts
from agreement import FIGURES
from hypothesis import given
from hypothesis import strategies as st
from known_links import LINKS, each_link, link, links
from pytest import approx

from goal_env import Scenario, evaluate


@pytest.mark.slow
@each_link
def test_known_simple_rules(name):
    s = link(name)
    by_age = s.age is not None and s.age.kind == "information"
    report = evaluate(lambda o: o["age"] >= 3 if by_age else o["source"] != o["estimate"], s)
    assert report.exact
    assert {"cost": report.cost, "resource": report.resource} == approx(
        LINKS[name]["simple_rule"], rel=1e-5
    )


@given(links, st.integers(0, 2**32), st.sampled_from([0.0, 0.2, 0.6, 1.0]))
def test_tables_match_the_whole_chain(arguments, seed, share):
    s, rng = Scenario(**arguments), np.random.default_rng(seed)
    shape = s._space.shape
    table = rng.choice([0.3, 1.0], shape) * (rng.random(shape) < share)
    report = evaluate(table, s)
    known = truth_parts.Chain(arguments).averages(table)
    assert [getattr(report, key) for key in FIGURES] == approx(known, abs=1e-7)
