"""The suite's tasks."""

import json

import pytest
from cases import DATA
from pytest import approx
from truth_parts import Chain

import goal_env
from goal_env._model.tasks import TASKS
from goal_env._problems.load import load_problem

LINKS = [name for name in TASKS if "network" not in name]


def test_a_released_task_never_changes():
    released = json.loads((DATA / "tasks.json").read_text())
    assert {name: load_problem(name).digest() for name in TASKS} == released


@pytest.mark.slow
def test_tasks_are_listed_with_their_optima(cli):
    rows = {row["name"]: row for row in cli.json("tasks")}
    assert [name for name, row in rows.items() if row["kind"] == "link"] == LINKS
    for name in LINKS:
        if (link := load_problem(name)).space.size < 2000:
            assert rows[name]["optimum"] == approx(Chain(link.as_dict()).optimal_cost())
    assert rows["small-network-v0"]["optimum"] == goal_env.solve("small-network-v0").cost
    assert rows["large-network-v0"]["optimum"] == goal_env.relax("large-network-v0").cost
    [bounded] = [line for line in cli("tasks").splitlines() if "at least" in line]
    assert bounded.startswith("large-network-v0")
