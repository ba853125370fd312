"""What releases 1 to 4 stored, in today's forms. This is imported only when such a file is met.

Release 1 is commit 7795d1d, release 2 is bf50e69, release 3 is b8a6fdc, and release 4 is 260bf19.

Their pickles name private classes that have since moved, changed or gone. Each such object is read
into an inert stand-in, which only holds its attributes. Where `_BUILDERS` has the name of its
class, today's object is built from those by its constructor, and takes its index.
"""

from __future__ import annotations

import dataclasses
import importlib
import pickle
import types
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from goal_env._core.discrete_actions import by_action
from goal_env._core.labelled import with_labels
from goal_env._core.load import load_problem
from goal_env._core.solution import Frontier, Relaxation, Solution, with_tables
from goal_env._core.tables import Mixture
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.queue_rule import QueueRule, by_thresholds
from goal_env._evaluation.report import MOST_WON, Report
from goal_env._evaluation.rules import Automaton, LastSlot, Rule, Tables
from goal_env._hidden.belief_grids import Grid, Merging
from goal_env._hidden.beliefs import Beliefs
from goal_env._hidden.listed import ListedProblem
from goal_env._hidden.rules import Controller, InterpolatedRule, Known, OptimalRule
from goal_env._link.parts import Age, Battery, Channel
from goal_env._link.scenario import Scenario
from goal_env._model.model import model_of
from goal_env._model.plain_states import states_from_plain
from goal_env._network.network import Network, layout_of
from goal_env._network.schedulers import IndexRule, JointRule, SeparateTables
from goal_env._storage.pickles import Restricted
from goal_env._support.errors import InputError
from goal_env._support.types import Record

# Pickles.


class _StandIn:
    """What a pickle gets in place of a class. Its objects are replaced once they are read."""

    build: Callable[[Any], object] | None

    def __new__(cls, *_: object) -> Self:
        return super().__new__(cls)

    def __setstate__(self, state: object) -> None:
        vars(self).update(state if isinstance(state, dict) else {"values": state})


class OldPickle(Restricted):
    """It reads a pickle of releases 1 to 4."""

    stack: list[Any]
    memo: dict[int, Any]

    def _build_and_replace(self) -> None:
        """Give an object its attributes. If it is a stand-in, put today's object in its place."""
        Restricted.load_build(self)  # type: ignore[attr-defined]
        if isinstance(old := self.stack[-1], _StandIn) and (build := type(old).build):
            self.stack[-1] = new = build(old)
            self.memo[next(k for k in reversed(self.memo) if self.memo[k] is old)] = new

    dispatch: ClassVar[Any] = Restricted.dispatch | {pickle.BUILD[0]: _build_and_replace}

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("goal_env.agents.") and name not in _BUILDERS:
            return (
                _stand_in(name) if name in _GONE_FROM_AGENTS else super().find_class(module, name)
            )
        if module.startswith("goal_env."):
            return self._ours(module, name)
        if not self.trust and (module, name) in _HARMLESS:
            return _HARMLESS[module, name]
        found = super().find_class(module, name)
        if isinstance(found, type) and issubclass(found, RuleAgent):  # It is a user's subclass.
            return _stand_in(name, lambda old: _agent(found, old))
        return found

    def _ours(self, module: str, name: str) -> Any:
        baselines = importlib.import_module("goal_env.baselines")
        if name == "_unpickled":
            return self._states if module.endswith("states") else _model_of_release_3
        if name in _CONSTRUCTORS:
            return _CONSTRUCTORS[name]
        if name.endswith("Problem"):
            return lambda definition, *_: load_problem(definition)
        if name.endswith((".predict", ".reset")):
            return getattr(RuleAgent, name.rpartition(".")[2])
        if name.endswith("Agent") or name in baselines.__all__:
            return _stand_in(name, lambda old: _agent(getattr(baselines, name, RuleAgent), old))
        if (
            self.trust
            and name.islower()
            and name in (public := importlib.import_module("goal_env")).__all__
        ):
            return getattr(public, name)
        return _stand_in(name, _BUILDERS.get(name.lstrip("_")))

    def _states(self, whole: bytes, plain: Record, _: bool) -> Any:
        """A model's states were pickled twice: with the user's classes, and as plain data."""
        if self.trust:
            with suppress(InputError):
                return OldPickle(whole, {}, trust=True).read()
        return states_from_plain(plain)

    def read(self) -> Any:
        if isinstance(found := super().read(), _StandIn):
            raise InputError(f"it holds a {type(found).__name__}, which was never a stored format")
        return found


def _stand_in(name: str, build: Callable[[Any], object] | None = None) -> type:
    return type(name, (_StandIn,), {"build": build})


def _model_of_release_3(states: Record, *others: Any) -> object:
    return model_of(states_from_plain(states), *others)


def _method(agent: object, name: str) -> object:
    return getattr(agent, name) if name in ("predict", "reset") else None


def _result(cls: type) -> Callable[[Any], object]:
    """Return what builds a dataclass. Fields that are newer than the pickle get their defaults."""
    names = [field.name for field in dataclasses.fields(cls) if field.init]
    return lambda old: cls(**{name: vars(old)[name] for name in names if name in vars(old)})


def _solution(old: Any) -> object:
    best: Any = _result(Solution)(old)
    if not hasattr(old, "_listed"):
        return best
    problem, policy = old._listed
    if isinstance(best.policy, RuleAgent):  # Fields are hidden, and its table is over beliefs.
        problem = vars(best.policy)["_rule"].controller.problem
    return with_tables(best, problem, policy)


def _agent(cls: Any, old: Any) -> RuleAgent:
    """Return an agent with the same rule and public attributes, and the same memory."""
    attributes = {name: value for name, value in vars(old).items() if name[0] != "_"}
    if "predict" in attributes:  # `ModelBased` had the methods of an inner agent.
        del attributes["reset"]
        attributes = vars(attributes.pop("predict").__self__) | attributes
        (agent := object.__new__(cls)).__dict__ = attributes
        return agent
    action = getattr(old, "_action", None)
    if getattr(getattr(old, "_actions", None), "_scores", False):
        action = "scores"
    elif hasattr(getattr(old, "_actions", None), "_choices"):
        action = "choices"
    RuleAgent.__init__(agent := object.__new__(cls), old._rule, action=action)
    if hasattr(old, "_actor"):
        vars(old).update(_run_of_release_2(old._rule, old._actor))
    elif hasattr(old, "_queue"):
        old._backlog = old._queue
    if not cls.__module__.startswith("goal_env."):
        attributes = {name: value for name, value in vars(old).items() if name != "_actions"}
    kept = {"_random", "_memory", "_backlog", "_last_batch"} & vars(old).keys()
    vars(agent).update(attributes, **{name: vars(old)[name] for name in kept})
    return agent


def _run_of_release_2(rule: Rule, actor: Any) -> Record:
    """Return the attributes with which a link's agent goes on from its actor's last slot."""
    if actor.shape is None:
        return {"_random": actor.random}
    memory, sent, source = (np.atleast_1d(x) for x in (actor._memory, actor._sent, actor._source))
    spent = sent * rule.problem.constraints.most_spent
    has_queue = isinstance(rule, QueueRule)
    return {
        "_random": actor.random,
        "_last_batch": sum(actor.shape),
        "_memory": None if has_queue else LastSlot(memory, spent, source),
        "_backlog": rule.queue.after(memory, spent) if has_queue else np.zeros(len(sent)),
    }


def _problem(rule: Any) -> Any:
    """Release 2's rules had a scenario, and later ones have its problem."""
    return load_problem(rule.scenario) if hasattr(rule, "scenario") else rule.problem


def _first_backlog(rule: Any) -> Any:
    return getattr(rule, "start", 0.0) if hasattr(rule, "scenario") else rule.queue.values[2]


def _automaton(old: Any) -> Rule:
    if hasattr(old, "send"):
        return Automaton(_problem(old), by_action(old.send), old.after, old.start)
    return Automaton(old.problem, old.tables, old.after, old.first)


def _tables(old: Any) -> Rule:
    (rule := _automaton(old)).__class__ = Tables
    return rule


def _queue_rule(old: Any) -> Rule:
    """Up to release 3, a link's had thresholds, and a model's values had no margin for ties."""
    problem, values = _problem(old), getattr(old, "_values", None)
    if hasattr(old, "threshold"):
        values = by_thresholds(problem, old.threshold) if values is None else values / (1 + 1e-10)
    return QueueRule(
        problem,
        values,  # type: ignore[arg-type]
        getattr(old, "_edges", ()),
        _first_backlog(old),
        weights=getattr(old, "_weights", 1.0),
        slopes=getattr(old, "_slopes", None),
        quick=getattr(old, "_quick", False),
    )


def _index_rule(old: Any) -> Rule:
    """Up to release 3, it had a slope for each link, and no axis for the actions."""
    if hasattr(old, "scenario"):
        network, rows, starts = old._index._network, old._index.flat, old._index._offsets
    else:
        network, rows, starts = old.layout._network, old.index._flat, old.index._starts
    slope = getattr(old, "slope", None)
    if slope is None:
        slopes = old._slopes if hasattr(old, "scenario") else old.slopes
        slope = slopes[0] / layout_of(network).sample_costs[0]
    rows = rows.reshape(len(rows), -1)
    rule = IndexRule.from_arrays(network, rows, starts, slope, _first_backlog(old))
    return rule.run_on(_problem(old))


def _joint_rule(old: Any) -> Rule:
    tables = old._tables
    rule = JointRule.from_arrays(tables.chain.network, tables.left, tables.right, tables.share)
    return rule.run_on(_problem(old))


def _rule_of(agent: str) -> Callable[[Any], Rule]:
    """Return what builds a rule that follows from its network alone."""
    return lambda old: (
        getattr(importlib.import_module("goal_env.baselines"), agent)(
            _problem(old).definition
        )._rule
    )


def _optimal_rule(old: Any) -> Rule:
    mixture = Mixture(tuple(old._tables.tables), tuple(old._tables.first))
    return OptimalRule(old.problem, Controller(ListedProblem(old._model, old._beliefs), mixture))


def _environment(old: Any) -> Any:
    """Return a new environment that shows and takes what an old one did."""
    settings = getattr(old, "_env", old)._settings
    problem, encoding = settings.problem, settings.encoding
    if hasattr(old, "_env"):
        make = importlib.import_module("goal_env.agents").make_training_env
        return make(problem.definition, old.num_envs, queue_limit=settings.queue_limit)
    name = _OBSERVATIONS.get(type(encoding).__name__, "features")
    arguments = {"observation": name, "queue_limit": settings.queue_limit}
    if name == "discrete":
        arguments["queue_levels"] = encoding.levels
    if hasattr(settings.actions, "_scores"):
        form = "scores" if settings.actions._scores else "discrete"
        arguments["action"] = "choices" if hasattr(settings.actions, "_choices") else form
    cls = getattr(importlib.import_module("goal_env"), type(old).__name__)
    return cls(problem.definition, for_training=settings.training is not None, **arguments)


def _run(old: Any) -> object:
    return _result(importlib.import_module("goal_env.agents").Run)(old)


_OBSERVATIONS = {
    "DictEncoding": "dict",
    "OneHot": "one_hot",
    "Triple": "triple",
    "Index": "discrete",
    "BeliefEncoding": "belief",
    "HistoryEncoding": "history",
}
#: These were pickled as a call, whose arguments have stayed the same.
_CONSTRUCTORS: Record = {
    **{cls.__name__: cls for cls in (Scenario, Network, Age, Battery, Channel, LastSlot)},
    **{"Grid": Grid, "Merging": Merging, "_Known": Known},
    **{"model_of": model_of, "with_states": with_labels},
}
_BUILDERS: dict[str, Callable[[Any], object]] = {
    **{cls.__name__: _result(cls) for cls in (Frontier, Mixture, Relaxation, Report)},
    **{f"RemoteActuation{kind}Env": _environment for kind in ("", "Model", "Network")},
    "TrainingEnv": _environment,
    "Run": _run,
    "Solution": _solution,
    "Automaton": _automaton,
    "Tables": _tables,
    "QueueRule": _queue_rule,
    "PricedRule": _queue_rule,
    "IndexRule": _index_rule,
    "JointRule": _joint_rule,
    "OldestFirst": _rule_of("MaxAge"),
    "InTurn": _rule_of("RoundRobin"),
    "AtRandom": _rule_of("RandomScheduling"),
    **dict.fromkeys(
        ("Separately", "SeparateTables"),
        lambda old: SeparateTables(_problem(old), list(old._policies.values())),
    ),
    "Beliefs": lambda old: Beliefs(old._hidden, old.net, np.inf),
    "OptimalRule": _optimal_rule,
    "RuleOfValues": lambda old: InterpolatedRule(old.problem, old._beliefs, old._priced),
}
#: What takes the place of some other modules' names in a pickle that is not trusted.
_HARMLESS = {
    ("builtins", "getattr"): _method,
    ("builtins", "bytes"): lambda content: content,
    ("cloudpickle.cloudpickle", "_builtin_type"): lambda _: types.MethodType,
    **dict.fromkeys(
        [("builtins", "slice"), ("functools", "partial"), ("numpy", "minimum")], _stand_in("")
    ),
}
_GONE_FROM_AGENTS = ("AddCharge", "ChargedPPOPolicy", "ChargedDQNPolicy", "FocusedEnv")


def load_learner(content: bytes, trust: bool) -> Any:
    """Return the agent in a run's `agent.pickle`.

    Release 4 kept the limit of a user's agent in a pickle on its observation space.
    """
    agent = OldPickle(content, {}, trust).read()
    note = getattr(getattr(agent, "observation_space", None), "goal_env_origin", b"")
    if trust and note:
        agent.queue_limit = OldPickle(zlib.decompress(note), {}, trust).read()[2]
    return agent


# PPO and DQN.

#: With these, a learner that had no such settings is trained further as it began.
_WITHOUT_ADDITIONS = {
    "centring": 0.0,
    "advantage_weight": 0.0,
    "trace_lambda": 0.0,
    "trace_steps": 1,
}
_COST_COLUMNS = 8


def upgrade_model(data: Record, weights: Record) -> None:
    """Bring the attributes and the weights of a `model.zip` up to date, in place.

    On a plain link of over 16 states, the observation lacked the features of the costs. Release 1
    did without them, and later ones added them in a layer of their own.
    """
    from stable_baselines3 import DQN, PPO

    recipe, arguments = data["goal_env_recipe"], data["policy_kwargs"]
    settings, problem = recipe["hyperparameters"], load_problem(recipe["scenario"])
    defaults = _WITHOUT_ADDITIONS | {"critic_lambda": settings.get("gae_lambda")}
    recipe["hyperparameters"] = defaults | settings
    data.setdefault("goal_env_updates", data["_n_updates"])
    limit = problem.constraints.queue_limit(recipe["normalisation"]["queue_limit"])
    space = problem.encodings.named("features", limit).space()
    if space.shape == data["observation_space"].shape:
        return
    data |= {"observation_space": space, "_last_obs": None}
    data["policy_class"] = (PPO if recipe["algorithm"] == "ppo" else DQN).policy_aliases[
        "MlpPolicy"
    ]
    if arguments.get("features_extractor_kwargs", {}).pop("charges", None) is not None:
        arguments["features_extractor_class"] = importlib.import_module(
            "goal_env.agents._charged"
        ).Rescale
        return
    weights["policy.optimizer.pth"]["state"] = {}
    for name, layer in (layers := weights["policy.pth"]).items():
        if name.endswith(".0.weight"):
            layers[name] = layer.new_tensor(
                np.insert(layer.numpy(), [-2] * _COST_COLUMNS, 0, axis=1)
            )


# Benchmark folders.

_OLD_SIMULATION = (
    "this run was simulated by an earlier release, whose figures can be far off for an agent with "
    "a long queue. Move its file out of runs/ to have it done again"
)


def upgrade_result(record: Record, folder: Path, jobs: Sequence[Any]) -> None:
    """Bring a run in a benchmark folder of version 1 up to date, in place.

    What a user's agent depended on was not observed, so such a run is done again.
    """
    record["dependencies"] = {}
    record["settings"] = (
        {"code": "unknown"} if "agent_sha256" in record else record.get("settings", {})
    )
    for job in jobs:  # Release 3's keys left out what a model's states are.
        is_renamed = job.key != job.key_with(job.problem.digest()) == record["key"]
        if is_renamed and load_problem(folder / record["scenario_file"]) == job.problem:
            record["key"] = job.key
    if (optimum := record["optimum"]) and None not in (ends := record["cost_interval"] or [None]):
        record.setdefault("gap_interval", [(end - optimum) / abs(optimum) for end in ends])
    if "settled" not in record:  # Release 2 only warned of a simulation that had not settled.
        record["settled"] = not any("still changing" in str(x) for x in record["warnings"])
        record["warnings"] += [] if record["exact"] else [_OLD_SIMULATION]
    if record["gap"] is not None and record["gap"] < -MOST_WON:
        record["feasible"] = False


def with_failed_rows(rows: list[Record]) -> list[Record]:
    """Add a row for each of the `failed_seeds` that the rows of version 1 list."""
    failed = []
    for row in rows:
        row["failed"] = row.get("failed") or "cost" not in row
        for seed in str(row.pop("failed_seeds", "")).split():
            if not seed.removesuffix(".0").isdigit():
                raise InputError(f"the column failed_seeds must hold seeds, not {seed!r}")
            failed.append(row | {"seed": int(float(seed)), "failed": True, "feasible": False})
    return rows + failed
