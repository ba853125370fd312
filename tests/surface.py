"""The public surface as plain data: names, signatures, attributes, and the commands' flags."""

import dataclasses
import functools
import importlib
import inspect
import re

from fingerprints import agents_for
from pinned_problems import LINKS, NETWORKS
from samples import command

import goal_env

MODULES = ("goal_env", "goal_env.baselines", "goal_env.agents", "goal_env.plots")
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def parameters(function):
    """List each parameter as its name, its kind, and its default as text if it has one."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def broken_calls(old, new):
    """Say in a line each how a call that fitted the old parameters may not fit the new."""
    places = {name: place for place, (name, _, _) in enumerate(new)}
    found = []
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            found += [] if any(kind == other for _, other, _ in new) else [f"*{name} is gone"]
        elif name not in places:
            found.append(f"{name} is gone")
        else:
            _, new_kind, new_default = new[places[name]]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
                found.append(f"{name} was {kind}, and is {new_kind}")
            elif kind in _POSITIONAL and places[name] != place:
                found.append(f"{name} has moved from place {place} to {places[name]}")
            if default not in (None, new_default):
                found.append(f"the default of {name} was {default}, and is {new_default}")
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR_"):
            found.append(f"{name} is new, and has no default")
    return found


@functools.cache
def instances(run_folder):
    """Make an object of each public class, and of the two that only public functions return."""
    from goal_env import agents

    link, network = LINKS["parts"], NETWORKS["unlike budget"]
    model = link.to_model()
    things = [
        model,
        goal_env.RemoteActuationModelEnv(model),
        goal_env.RemoteActuationModelVectorEnv(2, model),
        goal_env.RecordRegret(goal_env.RemoteActuationEnv(link)),
        *(link, link.age, link.channel, link.battery, network),
        *(goal_env.solve(link), goal_env.frontier(LINKS["plain"]), goal_env.relax(network)),
        goal_env.evaluate(link.cost * 0, link),
        goal_env.Mixture((link.cost * 0,), (1.0,)),
        goal_env.InputError("message"),
        goal_env.ConvergenceError("message"),
        goal_env.RemoteActuationEnv(link),
        goal_env.RemoteActuationVectorEnv(2, link),
        goal_env.RemoteActuationNetworkEnv(network),
        goal_env.RemoteActuationNetworkVectorEnv(2, network),
        agents.GapCallback(link),
        agents.load_run(run_folder),
        *(make(problem) for problem in (network, link) for make in agents_for(problem).values()),
    ]
    return {type(thing).__name__: thing for thing in things} | {
        "make_training_env()": agents.make_training_env(link),
        "solve(network).policy": goal_env.solve(network).policy,
    }


def members(thing):
    """Map an object's public attributes to None, and its methods to their parameters.

    What it only inherits from another library's class is left to that library.
    """
    ours = [kind for kind in type(thing).__mro__ if kind.__module__.startswith("goal_env")]
    names = {name for holder in (thing, *ours) for name in vars(holder) if name[0] != "_"}
    values = {name: getattr(thing, name) for name in sorted(names)}
    return {name: parameters(v) if inspect.isroutine(v) else None for name, v in values.items()}


def full_name(kind):
    """Name a class as it is imported, or return None if it is a private one of ours."""
    if not kind.__module__.startswith("goal_env"):
        return f"{kind.__module__}.{kind.__name__}"
    homes = (name for name in MODULES if kind.__name__ in importlib.import_module(name).__all__)
    return next((f"{home}.{kind.__name__}" for home in homes), None)


def name_record(thing):
    record = {}
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        listed = parameters(thing)
        if not any(name[0] == "_" for name, _, _ in listed):  # or else users cannot call it
            record["parameters"] = listed
    if inspect.isclass(thing):
        bases = filter(None, map(full_name, thing.__mro__[1:]))
        record["bases"] = [base for base in bases if not re.match(r"typing|abc|.*\.object", base)]
    if dataclasses.is_dataclass(thing):
        record["fields"] = [one.name for one in dataclasses.fields(thing) if one.name[0] != "_"]
    return record


def flags(*words):
    """Read from a command's help each flag's number of values, its choices, and if it is needed."""
    usage, _, rest = command(*words, "--help")[0].partition("\n\n")
    needed = usage
    while "[" in needed:
        needed = re.sub(r"\[[^][]*\]", "", needed)
    found = {}
    for line in re.findall(r"^  (-\S+(?: \S+)*)", rest, re.MULTILINE):
        spellings = line.split(", ")
        values = spellings[-1].partition(" ")[2]
        count = "several" if "..." in values else "optional" if "[" in values else "one"
        choices = values.strip("{}").split(",") if values.startswith("{") else []
        for flag in (spelling.split()[0] for spelling in spellings):
            found[flag] = {
                "values": count if values else "none",
                "choices": choices,
                "needed": flag in needed.split(),
            }
    return found


def surface(run_folder):
    records = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            records[f"name: {module.__name__}.{name}"] = name_record(getattr(module, name))
    for name, thing in instances(run_folder).items():
        records[f"members: {name}"] = members(thing)
    records["flags: "] = flags()
    for name in re.findall(r"^    (\w+)", command("--help")[0], re.MULTILINE):
        records[f"flags: {name}"] = flags(name)
    return records
