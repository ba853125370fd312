"""All that exists only so that earlier releases' programs and files keep working.

Each entry names the last release that wrote or used it. Release 1 is commit 7795d1d, and release 2
is bf50e69. Nothing here sets a default for new work.
"""

from __future__ import annotations

import importlib
import sys
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from goal_env._evaluation.agent import RuleAgent, rule_of
from goal_env._evaluation.queue_rule import QueueRule
from goal_env._evaluation.report import Report
from goal_env._evaluation.rules import Automaton, LastSlot, Rule, Tables
from goal_env._evaluation.schedulers import IndexRule, JointRule, SeparateTables
from goal_env._markov.threads import one_thread
from goal_env._model.actions import by_action
from goal_env._model.costs import cost_range
from goal_env._model.network import Network
from goal_env._model.policies import Mixture
from goal_env._model.scenario import Scenario, is_plain
from goal_env._problems.base import Problem
from goal_env._problems.link import LinkProblem
from goal_env._problems.network import NetworkProblem
from goal_env._problems.training import Training, UniformStarts, link_training
from goal_env._solvers.joint import JointChain
from goal_env._solvers.joint_solver import JointTables
from goal_env._solvers.relaxation import Relaxation
from goal_env._solvers.solver import Frontier, Solution
from goal_env._types import Record

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

# Pickles of releases 1 and 2.

#: The modules that they name and that are gone, with the classes there that live on.
_OLD_MODULES: dict[str, Record] = {
    "_exact": {},
    "_exact.joint": {},
    "_exact.joint_solver": {},
    "_exact.relaxation": {"Relaxation": Relaxation},
    "_exact.solver": {"Frontier": Frontier, "Solution": Solution},
    "_files": {},
    "_files.networks": {"Network": Network},
    "_model.encodings": {},
    "_model.features": {},
    "_model.network_encodings": {},
    "_model.recognition": {},
    "_policies": {},
    "_policies.agent": {"RuleAgent": RuleAgent},
    "_policies.network_agent": {"SchedulerAgent": RuleAgent},
    "_policies.queue_rule": {},
    "_policies.rules": {},
    "_policies.schedulers": {},
    "_scoring": {},
    "_scoring.evaluation": {"Report": Report},
}


class _OldObject:
    """Stands in for an object of a private class that is gone, and only holds its attributes."""


class _OldModule(types.ModuleType):
    def __getattr__(self, name: str) -> type:
        if not name.lstrip("_")[:1].isupper():
            raise AttributeError(name)
        return type(name, (_OldObject,), {})


def install() -> None:
    """Let the pickles of earlier releases find what they name."""
    for name, classes in _OLD_MODULES.items():
        sys.modules[f"goal_env.{name}"] = module = _OldModule(f"goal_env.{name}")
        vars(module).update(classes)
    RuleAgent.__setstate__ = _restore_agent  # type: ignore[attr-defined]


def _restore_agent(agent: RuleAgent, stored: Record) -> None:
    """Release 2's agents held private objects. Each is rebuilt, at the point it had reached."""
    if isinstance(stored["_rule"], _OldObject):
        old_rule = stored.pop("_rule")
        RuleAgent.__init__(agent, rule := _new_rule(old_rule), action=stored.pop("_action", None))
        stored.pop("_read", None)
        stored.pop("_features", None)
        if "_actor" in stored:
            stored |= _run_so_far(rule, stored.pop("_actor"))
        else:
            stored["_backlog"] = stored.pop("_queue")
    vars(agent).update(stored)


def _run_so_far(rule: Rule, actor: Any) -> Record:
    """Return the attributes with which a link's agent goes on from its old actor's last slot."""
    if actor.shape is None:
        return {"_random": actor.random}
    memory, sent, source = (np.atleast_1d(vars(actor)[k]) for k in ("_memory", "_sent", "_source"))
    spent = sent * rule.problem.most_spent
    has_queue = isinstance(rule, QueueRule)
    return {
        "_random": actor.random,
        "_last_batch": sum(actor.shape),
        "_memory": None if has_queue else LastSlot(memory, spent, source),
        "_backlog": rule.queue.after(memory, spent) if has_queue else np.zeros(len(sent)),
    }


def _new_rule(stored: Any) -> Rule:
    kind, old = type(stored).__name__, vars(stored)
    if isinstance(old["scenario"], Scenario):
        link = LinkProblem(old["scenario"])
        if kind == "QueueRule":
            return QueueRule(link, old["threshold"], old["start"], quick=old.get("_quick", False))
        if kind == "Tables":
            return Tables(link, Mixture(tuple(old["send"]), tuple(old["start"])))
        return Automaton(link, by_action(old["send"]), old["after"], old["start"])
    network = NetworkProblem(old["scenario"])
    if kind == "IndexRule":
        index = vars(old["_index"])
        starts, which = np.unique(index["_offsets"], return_inverse=True)
        tables = np.split(index["flat"], starts)[1:]
        rule = IndexRule(network, tables, first_backlog=old.get("start", 0.0), which=which)
        rule.slopes = old["_slopes"]
        return rule
    if kind == "JointRule":
        joint = old["_tables"]
        chain = JointChain(joint.chain.network)
        return JointRule(JointTables(chain, joint.left, joint.right, joint.share)).run_on(network)
    if kind == "Separately":
        return SeparateTables(network, list(old["_policies"].values()))
    name = {"OldestFirst": "MaxAge", "InTurn": "RoundRobin", "AtRandom": "RandomScheduling"}[kind]
    made = rule_of(getattr(importlib.import_module("goal_env.baselines"), name)(network.definition))
    assert made is not None
    return made


# Benchmark folders.


_OLD_SIMULATION = (
    "this run was simulated by an earlier release, whose figures can be far off for an agent with "
    "a long queue. Move its file out of runs/ to have it done again"
)


def upgraded_result(record: Record) -> Record:
    """Add to a stored run the fields of `Report` that it is too old to have."""
    added: Record = {
        "optimum_is_bound": False,  # Release 1 had only links.
        # Release 2 only warned of a simulation that had not settled.
        "settled": not any("still changing" in str(warning) for warning in record["warnings"]),
        # Release 2 did not say where a gap comes from.
        "lost_to_actions": None,
        "lost_to_budget": None,
        "gap_interval": None,
    }
    if (optimum := record["optimum"]) and None not in (ends := record["cost_interval"] or [None]):
        added["gap_interval"] = [(end - optimum) / abs(optimum) for end in ends]
    if "settled" not in record and not record["exact"]:
        record = record | {"warnings": [*record["warnings"], _OLD_SIMULATION]}
    return added | record


# Trained runs of release 1, and `make_training_env(version=1)`.


def upgraded_dqn_settings(settings: Record) -> Record:
    """Release 1's DQN was the stock one, with the Huber loss. A resumed run goes on as it began."""
    if "trace_lambda" in settings:
        return settings
    stock = {"advantage_weight": 0.0, "trace_lambda": 0.0, "trace_steps": 1, "centring": 0.0}
    return stock | {"huber_loss": True} | settings


def is_stock_ppo(settings: Record) -> bool:
    """Release 1's PPO had one λ for its actor and its critic, and so the stock buffer."""
    return "critic_lambda" not in settings


def training_version(normalisation: Record) -> int:
    """Release 1 stored no version of its training environment."""
    return normalisation.get("version", 1)


def count_updates(model: BaseAlgorithm) -> None:
    """Release 1 did not note its models' updates, so take them all to be those of `train`."""
    vars(model).setdefault("goal_env_updates", model._n_updates)


def old_training(problem: Problem, version: int) -> Training | None:
    """Return release 1's reward scale and first states, if `version` asks for them.

    They were for a plain link. Any other problem has only today's.
    """
    link = problem.definition
    if version != 1 or not isinstance(link, Scenario) or not is_plain(link):
        return None
    with one_thread():
        second = np.sort(np.append(np.linalg.eigvals(link.transition).real, -1))[-2]
    deliveries = (link.success_prob or 0.0) / (2.5 * link.n_states)
    rate = min(1 - second, link.budget / link.sample_cost, deliveries)
    slots = round(1 / float(np.clip(rate, 1 / 500, 1 / 10)), 6)
    return link_training(link, cost_range(link)[1], slots, UniformStarts(link.n_states))
