"""The five variations in examples/, with their known answers, and large models of any size."""

import functools
import json
import re
import runpy
from pathlib import Path
from typing import NamedTuple

import families
import numpy as np
import truth_budgets
import truth_models

import goal_env

ROOT = Path(__file__).parents[2]
ANSWERS = {c["name"]: c for c in json.loads((ROOT / "tests/data/models.json").read_text())}


@functools.cache
def variation(name):
    file = name.lower().replace(" ", "_")
    return runpy.run_path(str(ROOT / "examples" / f"{file}.py"))["model"]


class Ages(NamedTuple):
    first: int
    second: int


def two_sensors(cap, budget=0.2, success=(0.6, 0.9), weight=0.3, spent=(1, 1.5)):
    """Either of two sensors may send, and the cost is a sum of their ages. It has cap² states."""

    def slot(ages, action):
        older = Ages(min(ages.first + 1, cap - 1), min(ages.second + 1, cap - 1))
        sent = (0, *success)[action]
        fresh = Ages(0, older.second) if action == 1 else Ages(older.first, 0)
        for after, chance in (fresh, sent), (older, 1 - sent):
            yield chance, after, after.first + weight * after.second, (0, *spent)[action]

    return goal_env.Model(slot, [Ages(0, 0)], 3, budget)


def tandem(cap, budget=0.6):
    """Two queues in tandem, of which either server can be sped up. It has cap² states."""

    def slot(jobs, action):
        first, second = jobs
        serves = [0.22 + 0.15 * (action == server) for server in (1, 2)]
        for chance, after in (
            (0.25, (min(first + 1, cap - 1), second)),
            (serves[0], (first - 1, second + 1) if first and second < cap - 1 else jobs),
            (serves[1], (first, max(second - 1, 0))),
            (0.75 - sum(serves), jobs),
        ):
            yield chance, after, first + second, min(action, 1)

    return goal_env.Model(slot, [(0, 0)], 3, budget)


def model_fault(arrays, known):
    """What is wrong with the solver's answer, by the linear program's `known` cost, or None."""
    model = goal_env.Model.from_arrays(*arrays)
    best = goal_env.solve(model)
    mixture = best.policy
    if not isinstance(mixture, goal_env.Mixture):
        mixture = goal_env.Mixture((best.policy,), (1.0,))
    averages = [truth_models.table_averages(arrays, table, model.start) for table in mixture.tables]
    cost, resource = np.average(averages, axis=0, weights=mixture.weights)
    figures = {"cost": best.cost, "bound": best.lower_bound, "policy's cost": cost}
    figures["reported cost"] = goal_env.evaluate(best.policy, model).cost
    for name, value in figures.items():
        if not abs(value - known) <= 1e-7 * max(abs(known), 1):
            return f"wrong: the {name} is {value!r}, and the linear program gives {known!r}"
    budget = np.inf if model.budget is None else model.budget
    if abs(resource - best.resource) > 1e-9 or resource > budget + 1e-9:
        return f"wrong: the policy spends {resource!r}, for {best.resource!r} of {budget!r}"
    return None


class Queried(NamedTuple):
    age: int
    asked: int


def queried(p=0.7, on=0.1, off=0.3, cap=40, kind=Queried):
    """The age costs only while it is asked for. The order of the states depends on `off`."""

    def slot(state, send):
        asks = 1 - off if state.asked else on
        for age, chance in (1, p * send), (min(state.age + 1, cap), 1 - p * send):
            for asked, share in (1, asks), (0, 1 - asks):
                yield chance * share, kind(age=age, asked=asked), age * asked, send

    return goal_env.Model(slot, [kind(age=1, asked=0)], 2, 0.15)


def family_fault(family, size, seed):
    """What is wrong with the solver's answer, or None. Up to 60 states it is held to 300 digits.

    A larger model is held to the linear program if that can be trusted, and else to its own proof.
    """
    arrays = families.member(family, size, seed)
    model = goal_env.Model.from_arrays(*arrays)
    best = goal_env.solve(model)
    report = goal_env.evaluate(best.policy, model)
    figures, spent = {"bound": best.lower_bound, "reported cost": report.cost}, [report.resource]
    if size <= 60:
        mixture = (
            getattr(best.policy, "tables", [best.policy]),
            getattr(best.policy, "weights", [1]),
        )
        bound, cost, resource = truth_models.precise_figures(arrays, best.multiplier, *mixture)
        figures, spent = figures | {"true bound": bound, "true cost": cost}, [*spent, resource]
    elif size <= 1000 and family == "expander":
        figures["linear program's cost"] = truth_models.optimal_cost(*arrays)
    for name, value in figures.items():
        if not abs(value - best.cost) <= 2e-7 * abs(best.cost):
            return f"wrong: the {name} is {value!r}, and the cost is {best.cost!r}"
    if not np.allclose(spent, best.resource, 0, 1e-8) or best.resource > (model.budget or 1) + 1e-9:
        return f"wrong: the policy spends {spent}, for {best.resource!r} of {model.budget!r}"
    return None


def gamble(state, action):
    for chance, after, cost, spent in (0.1, "a", 10, 3), (0.2, "b", 1, 1), (0.7, "a", 0, 0):
        yield chance, after, cost + (state == "b"), spent * action


def budgets_fault(seed):
    """What is wrong with the answer to a random model with several budgets, or None."""
    arrays = *tables, budgets, allowed = truth_budgets.random_budgets(seed)
    model = goal_env.Model.from_arrays(*tables, budgets, allowed=allowed)
    known = truth_budgets.optimal_cost(*arrays)
    try:
        best = goal_env.solve(model)
    except goal_env.InputError as error:
        found = re.search(r"least that (\w) can be is (\S+),", str(error))
        if known is not None or not found:
            return f"wrong: {error}, and the linear program gives {known!r}"
        others = {name: budgets[name] for name in re.findall(r"(\w) ≤", str(error))}
        least = truth_budgets.optimal_cost(
            tables[0], tables[2][found[1]], tables[2], others, allowed
        )
        is_right = least is not None and abs(least - float(found[2])) < 1e-6
        return None if is_right and least > budgets[found[1]] else f"wrong: {error}, not {least}"
    if known is None:
        return f"wrong: {best} keeps budgets that cannot be kept"
    policies = getattr(best.policy, "tables", [best.policy])
    each = [truth_budgets.averages(arrays, table, model.start) for table in policies]
    cost, *spent = np.average(each, axis=0, weights=getattr(best.policy, "weights", [1]))
    report = goal_env.evaluate(best.policy, model)
    priced = tables[1] + sum(best.multipliers[name] * tables[2][name] for name in budgets)
    dual = truth_budgets.optimal_cost(tables[0], priced, {}, {}, allowed)
    dual -= sum(best.multipliers[name] * budgets[name] for name in budgets)
    if not np.allclose([best.cost, best.lower_bound, cost, report.cost, dual], known, 1e-7, 1e-7):
        return f"wrong: {best}, {cost}, {report.cost} and {dual} are not {known}"
    if not np.allclose([[*x.resources.values()] for x in (best, report)], spent, 0, 1e-8):
        return f"wrong: {best} and {report} do not spend {spent}"
    if any(best.resources[name] > budgets[name] + 1e-8 for name in budgets) or not report.feasible:
        return f"wrong: {best} is over {budgets}"
    if any(table[~allowed].any() for table in policies) or report.forbidden:
        return "wrong: the policy takes a forbidden action"
    return None


def network_of(arms, *others):
    models = [goal_env.Model.from_arrays(*arm[:3], allowed=arm[3]) for arm in arms]
    return goal_env.Network(models, *others)


def arms_fault(seed):
    """The same for a random network of models, by its relaxation and its joint chain."""
    arguments = truth_budgets.random_arms(seed)
    network = network_of(*arguments)
    for find, truth in (
        (goal_env.relax, truth_budgets.relaxed_cost),
        (goal_env.solve, truth_budgets.joint_cost),
    ):
        known = truth(*arguments)
        try:
            found = find(network)
        except goal_env.InputError as error:
            return None if known is None else f"wrong: {error}, and the program gives {known!r}"
        if known is None or abs(found.cost - known) > 1e-7 * max(abs(known), 1):
            return f"wrong: {found}, and the linear program gives {known!r}"
    report = goal_env.evaluate(found.policy, network)
    if (
        not (report.exact and report.feasible)
        or abs(report.cost - known) > 1e-6
        or report.forbidden
    ):
        return f"wrong: the policy has {report}"
    return None
