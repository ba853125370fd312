"""The suite's tasks."""

import json

import pytest
import truth_models
from cases import DATA
from pytest import approx
from truth_parts import Chain

import goal_env
from goal_env._core.load import load_problem, problem_as_dict
from goal_env._tasks.catalogue import LINK_TASKS, TASKS, VARIATION_TASKS

LINKS = list(LINK_TASKS)


def test_a_released_task_never_changes():
    released = json.loads((DATA / "tasks.json").read_text())
    assert {name: load_problem(name).digest() for name in TASKS} == released


def test_the_guessing_task_does_not_hang_on_a_tie():
    link = goal_env.load_scenario("guess-v0")
    best, second = sorted(link.stationary @ link.cost)[:2]
    assert second > 1.01 * best


@pytest.mark.parametrize(
    "name",
    [name if name in LINKS else pytest.param(name, marks=pytest.mark.long) for name in TASKS],
)
def test_the_listed_optimum_is_the_solvers(name, cli):
    [row], problem = [row for row in cli.json("tasks") if row["name"] == name], load_problem(name)
    best = problem.optimum()
    assert (row["kind"], row["optimum_is_bound"]) == (problem.kind.name, best.is_bound)
    assert row["optimum"] == approx(best.cost, rel=1e-7)


@pytest.mark.slow
def test_tasks_are_listed_with_their_optima(cli):
    rows = {row["name"]: row for row in cli.json("tasks")}
    assert [name for name, row in rows.items() if row["group"] == "links"] == LINKS
    for name in LINKS:
        if (link := load_problem(name)).space.size < 2000:
            assert rows[name]["optimum"] == approx(Chain(problem_as_dict(link)).optimal_cost())
    for name in VARIATION_TASKS:
        if rows[name]["kind"] == "model":
            model = goal_env.load_model(name)
            arrays = model.transition, model.cost, model.resource, model.budget
            assert rows[name]["optimum"] == approx(truth_models.optimal_cost(*arrays), rel=1e-5)
    bounded = [line.split()[0] for line in cli("tasks").splitlines() if "at least" in line]
    assert bounded == ["large-network-v0", "pulled-network-v0", "noisy-sensor-v0", "lost-ack-v0"]


def test_a_model_is_not_taken_for_a_link():
    with pytest.raises(goal_env.InputError, match="this is a Model"):
        goal_env.load_scenario("closed-loop-v0")
