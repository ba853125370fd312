"""The public surface still includes all of each release's."""

import importlib
import json

import pytest
import surface
from cases import DATA

HOME = DATA / "release-2"
STORED = {
    file.parent.name: json.loads(file.read_text())
    for file in sorted(DATA.glob("release-*/surface.json"))
}


def each(kind):
    """Each stored record of a kind, with the name of what it describes."""
    records = [
        pytest.param(key.partition(": ")[2], old, id=f"{release}, {key}")
        for release, stored in STORED.items()
        for key, old in stored.items()
        if key.startswith(kind)
    ]
    assert records
    return pytest.mark.parametrize(("name", "old"), records)


@each("name")
def test_a_name_is_exported_and_takes_the_same_calls(name, old):
    home, _, attribute = name.rpartition(".")
    module = importlib.import_module(home)
    assert attribute in module.__all__
    thing = getattr(module, attribute)
    if "parameters" in old:
        assert surface.broken_calls(old["parameters"], surface.parameters(thing)) == []
    new = surface.name_record(thing)
    assert set(old.get("bases", ())) <= set(new.get("bases", ()))
    fields = old.get("fields", [])
    assert new.get("fields", [])[: len(fields)] == fields


@each("members")
def test_an_object_keeps_its_attributes_and_methods(name, old):
    thing = surface.instances(HOME / "runs" / "parts" / "ppo")[name]
    assert [member for member in old if not hasattr(thing, member)] == []
    for member, parameters in old.items():
        if parameters is not None:
            new = surface.parameters(getattr(thing, member))
            assert surface.broken_calls(parameters, new) == [], member


@each("flags")
def test_a_command_keeps_its_flags(name, old):
    new = surface.flags(*name.split())
    assert old.keys() <= new.keys()
    for flag, was in old.items():
        now = new[flag]
        assert was["values"] in (now["values"], "one" if now["values"] != "none" else ""), flag
        assert not now["choices"] or set(was["choices"] or [None]) <= set(now["choices"]), flag
    needed = {flag for flag, now in new.items() if now["needed"]}
    assert needed <= {flag for flag, was in old.items() if was["needed"]}


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (lambda a, b=1, *, c=2, **rest: 0, False),
        (lambda a=0, b=1, c=2, d=3, **others: 0, False),
        (lambda a, b=2, *, c=2, **rest: 0, True),
        (lambda a, b, *, c=2, **rest: 0, True),
        (lambda a, *, b=1, c=2, **rest: 0, True),
        (lambda a, d=0, b=1, *, c=2, **rest: 0, True),
        (lambda z, b=1, *, c=2, **rest: 0, True),
        (lambda a, b=1, *, c=2, d, **rest: 0, True),
        (lambda a, b=1, *, c=2: 0, True),
    ],
)
def test_only_a_change_that_breaks_a_call_counts(function, breaks):
    old = surface.parameters(lambda a, b=1, *, c=2, **rest: 0)
    assert bool(surface.broken_calls(old, surface.parameters(function))) == breaks
