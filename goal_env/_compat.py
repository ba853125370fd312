"""What lets earlier releases' programs and files keep working, outside the files' own readers.

Each entry names the last release that wrote or used it. Release 1 is commit 7795d1d, release 2 is
bf50e69, and release 3 is b8a6fdc. Nothing here sets a default for new work.
"""

from __future__ import annotations

import dataclasses
import functools
import importlib
import sys
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from goal_env._core.load import load_problem
from goal_env._core.solution import Relaxation, Solution
from goal_env._core.tables import Mixture
from goal_env._core.views import TabularView
from goal_env._evaluation.agent import RuleAgent, rule_of
from goal_env._evaluation.queue_rule import QueueRule, by_thresholds
from goal_env._evaluation.report import MOST_WON, Report
from goal_env._evaluation.rules import Automaton, LastSlot, Rule, Tables
from goal_env._link.actions import by_action
from goal_env._link.state import LinkState
from goal_env._mdp.process import Proof
from goal_env._network.features import NetworkFeatures
from goal_env._network.joint import JointChain
from goal_env._network.joint_solver import JointTables
from goal_env._network.network import Layout
from goal_env._network.regret import JointRegret, RelaxedRegret
from goal_env._network.schedulers import IndexRule, JointRule, SeparateTables
from goal_env._network.tables import TablesOfLinks
from goal_env._types import Record

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

# Pickles and specs of earlier releases.

#: The modules that they name, and from which something has since moved. What it is called is enough
#: to find it again.
_OLD_MODULES = """
    _envs.link _envs.model _envs.network _envs.render _evaluation.policy _evaluation.queue_rule
    _evaluation.schedulers _model.actions _model.chance _model.dynamics _model.link_batch
    _model.model_slot _model.network _model.network_slot _model.parts _model.policies
    _model.receiver _model.scenario _model.slot _model.state _observations.catalogue
    _observations.encodings
    _observations.features _observations.model _observations.views _problems.base _problems.link
    _problems.model _problems.model_training _problems.network _problems.origin _problems.training
    _solvers.iteration _solvers.joint _solvers.joint_solver _solvers.relaxation _solvers.solver
    _exact.relaxation _exact.solver _files.networks _policies.agent _policies.network_agent
    _scoring.evaluation
"""
#: Of these modules of release 2 no class lives on. Their objects only hold their attributes.
_GONE_MODULES = """
    _exact.joint _exact.joint_solver _model.encodings _model.features _model.network_encodings
    _model.recognition _policies.queue_rule _policies.rules _policies.schedulers
"""
_RENAMED = {
    "State": "LinkState",
    "StateSpace": "LinkSpace",
    "PricedRule": "QueueRule",
    "SchedulerAgent": "RuleAgent",
    "_JointRegret": "JointRegret",
    "_RelaxedRegret": "RelaxedRegret",
    "kinds": "distinct",
    "kind_of": "source_of",
    "links_of_kinds": "links_by_source",
    "sample_cost": "most_spent",
    "_kind": "_which",
}
_HOMES = ("_link", "_network", "_model", "_core", "_evaluation", "_envs", "_mdp")


class _OldObject:
    """Stands in for an object of a private class that is gone, and only holds its attributes."""


def _stand_in(name: str) -> type:
    if not name.lstrip("_")[:1].isupper():
        raise AttributeError(name)
    return type(name, (_OldObject,), {})


def _moved(old_module: str, name: str) -> object:
    """Return what has this name now, looking first in the folder that the module was named for."""
    name, last = _RENAMED.get(name, name), "_" + old_module.rpartition(".")[2]
    for home in sorted(_HOMES, key=lambda home: home != last):
        for path, module in list(sys.modules.items()):
            found = vars(module).get(name) if path.startswith(f"goal_env.{home}.") else None
            if getattr(found, "__module__", None) == path and not name.startswith("__"):
                return found
    return _stand_in(name)


def install() -> None:
    """Let the pickles and specs of earlier releases find what they name."""
    for name in (*_OLD_MODULES.split(), *_GONE_MODULES.split()):
        for path in (f"goal_env.{name.partition('.')[0]}", f"goal_env.{name}"):
            module = sys.modules.setdefault(path, types.ModuleType(path))
        is_gone = name in _GONE_MODULES.split()
        vars(module)["__getattr__"] = _stand_in if is_gone else functools.partial(_moved, name)
    LinkState.place = LinkState.source  # type: ignore[attr-defined]  # Release 3's models had these.
    for cls, restore in _RESTORERS.items():
        cls.__setstate__ = restore  # type: ignore[attr-defined]


def _restore_renamed(own: object, stored: Record) -> None:
    """Release 3 had other names for some attributes."""
    if "kind" in stored.get("_first", ()):
        stored["_first"]["which"] = stored["_first"].pop("kind")
    vars(own).update({_RENAMED.get(key, key): value for key, value in stored.items()})


def _restore_result(result: Solution | Report | Relaxation, stored: Record) -> None:
    """Release 3's results had no dicts of named resources."""
    empty = (one.name for one in dataclasses.fields(result) if one.default_factory is dict)
    vars(result).update({name: {} for name in empty} | stored)


def _restore_queue_rule(rule: QueueRule, stored: Record) -> None:
    """Release 3 kept a link's thresholds, and a model's values without a margin for ties."""
    if (thresholds := stored.pop("threshold", None)) is not None and "_values" in stored:
        stored["_values"] = stored["_values"] / (1 + 1e-10)
    elif thresholds is not None:
        values, resource = (
            by_thresholds(stored["problem"], thresholds),
            stored["problem"].action_resources,
        )
        stored |= {
            "_values": values,
            "_resource": resource,
            "_edges": np.zeros(0),
            "reads_queue": True,
        }
    vars(rule).update(stored)


def _restore_regret(regret: JointRegret, stored: Record) -> None:
    """Release 3's proofs had a single price."""
    if old := stored.pop("_optimum", None):
        stored["_proof"] = Proof(np.array([old.price]), old.bound, old.values)
    vars(regret).update(stored)


def _restore_tables(tables: TablesOfLinks, stored: Record) -> None:
    """Release 3's tables had no axis for the actions."""
    vars(tables).update(stored, _flat=stored["_flat"].reshape(len(stored["_flat"]), -1))


def _restore_index_rule(rule: IndexRule, stored: Record) -> None:
    """Release 3 kept each link's own slope."""
    if "slopes" in stored:
        stored["slope"] = stored.pop("slopes")[0] / stored["layout"].sample_costs[0]
    vars(rule).update(stored)


def _restore_relaxed_regret(regret: RelaxedRegret, stored: Record) -> None:
    """Release 3 kept the savings less their prices. They are found again."""
    if "_savings" in stored:
        vars(regret).update(stored)
    else:
        RelaxedRegret.__init__(regret, stored["_layout"]._network)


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


_RESTORERS = dict.fromkeys([Layout, TabularView, NetworkFeatures], _restore_renamed) | {
    Solution: _restore_result,
    Report: _restore_result,
    Relaxation: _restore_result,
    QueueRule: _restore_queue_rule,
    JointRegret: _restore_regret,
    TablesOfLinks: _restore_tables,
    IndexRule: _restore_index_rule,
    RelaxedRegret: _restore_relaxed_regret,
    RuleAgent: _restore_agent,
}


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
    rule_name, old = type(stored).__name__, vars(stored)
    problem: Any = load_problem(old["scenario"])
    if rule_name == "QueueRule":
        values = by_thresholds(problem, old["threshold"])
        return QueueRule(problem, values, (), old["start"], quick=old.get("_quick", False))
    if rule_name == "Tables":
        return Tables(problem, Mixture(tuple(old["send"]), tuple(old["start"])))
    if "after" in old:
        return Automaton(problem, by_action(old["send"]), old["after"], old["start"])
    if rule_name == "IndexRule":
        index = vars(old["_index"])
        starts, which = np.unique(index["_offsets"], return_inverse=True)
        tables = np.split(index["flat"][:, None], starts)[1:]
        rule = IndexRule(problem, tables, first_backlog=old.get("start", 0.0), which=which)
        rule.slope = old["_slopes"][0] / rule.layout.sample_costs[0]
        return rule
    if rule_name == "JointRule":
        joint = old["_tables"]
        chain = JointChain(joint.chain.network)
        return JointRule(JointTables(chain, joint.left, joint.right, joint.share)).run_on(problem)
    if rule_name == "Separately":
        return SeparateTables(problem, list(old["_policies"].values()))
    name = {"OldestFirst": "MaxAge", "InTurn": "RoundRobin", "AtRandom": "RandomScheduling"}[
        rule_name
    ]
    made = rule_of(getattr(importlib.import_module("goal_env.baselines"), name)(problem.definition))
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
        # Release 3 had no named resources, forbidden actions or hidden fields.
        "resources": {},
        "resource_intervals": {},
        "forbidden": 0.0,
        "optimum_if_seen": None,
    }
    if (optimum := record["optimum"]) and None not in (ends := record["cost_interval"] or [None]):
        added["gap_interval"] = [(end - optimum) / abs(optimum) for end in ends]
    if "settled" not in record and not record["exact"]:
        record = record | {"warnings": [*record["warnings"], _OLD_SIMULATION]}
    is_too_good = record["gap"] is not None and record["gap"] < -MOST_WON
    return added | record | ({"feasible": False} if is_too_good else {})


# Trained runs of release 1.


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
