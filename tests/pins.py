"""Turning behaviour into a short record, and comparing that with the record of a release.

A record is a dict of named fields. Whole numbers, text, types and shapes are compared exactly, and
long runs of them by a hash. No float is ever hashed, since its last digits depend on the CPU and
on BLAS: it is compared with a tolerance, and a long run of floats by a randomly weighted sum.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from gymnasium import spaces


@dataclass(frozen=True)
class Near:
    """A float that may be `tolerance` away from the stored one. Only its value is stored."""

    value: float
    tolerance: float


def figure(value, relative=1e-7):
    return Near(float(value), relative * abs(value) + 1e-10)


def figures(source, names):
    return {name: figure(getattr(source, name)) for name in names.split()}


def hashed(value):
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:12]


def weighted_sum(values, relative=None):
    """Sum floats with weights of 1 to 2 and either sign, so that a change to any one shows."""
    values = np.ravel(values)
    relative = relative or (1e-6 if values.dtype == np.float32 else 1e-8)
    values = np.nan_to_num(values.astype(float), nan=-1e3, posinf=2e3, neginf=-3e3)
    draws = np.random.default_rng(0).uniform(-1, 1, len(values))
    return Near(float(values @ (draws + np.sign(draws))), relative * np.linalg.norm(values) + 1e-12)


def condensed(items):
    """Record a sequence of nested dicts, with a field for each path to a number or an array.

    The field "form" is a hash of all but the values: keys, their order, types, dtypes and shapes.
    """
    form, columns = [], defaultdict(list)

    def visit(path, value):
        if isinstance(value, Mapping):
            form.append([path, list(value)])
            for key, entry in value.items():
                # The masks of a vector environment's info share one field.
                visit(f"{path}.{'masks' if key[0] == '_' else key}".lstrip("."), entry)
        elif isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype("O"):
            form.append([path, type(value).__name__, len(value)])
            for entry in value:
                visit(path, entry)
        elif value is None or isinstance(value, str):
            form.append([path, value])
        else:
            array = np.array(value)
            kind = "numpy" if isinstance(value, np.generic) else type(value).__name__
            form.append([path, kind, str(array.dtype), array.shape])
            columns[path].append(array.ravel())

    for item in items:
        visit("", item)
    record = {"form": hashed(form)}
    for path, arrays in columns.items():
        values = np.concatenate(arrays)
        record[path] = weighted_sum(values) if values.dtype.kind == "f" else hashed(values.tolist())
    return record


def space_record(name, space):
    """Record a space as text, but for the bounds of its boxes, which are floats."""
    bounds = []

    def text(space):
        if isinstance(space, spaces.Dict):
            return "{" + ", ".join(f"{key}: {text(part)}" for key, part in space.items()) + "}"
        if isinstance(space, spaces.Box):
            bounds.extend([space.low.ravel(), space.high.ravel()])
            return f"Box{space.shape} {space.dtype}"
        sizes = space.n if isinstance(space, spaces.Discrete) else space.nvec
        return f"{type(space).__name__}({(space.start + sizes).tolist()}) {space.dtype}"

    record = {name: text(space)}
    return record | ({f"{name} bounds": weighted_sum(np.concatenate(bounds))} if bounds else {})


def within(prefix, record):
    return {f"{prefix}: {name}": value for name, value in record.items()}


def as_json(records):
    """Write named records, one to a line."""

    def plain(near):
        return float(f"{near.value:.12g}")

    lines = (
        f"{json.dumps(name)}: {json.dumps(record, default=plain)}"
        for name, record in records.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def differences(record, stored):
    """Say in a line each which of the stored fields the record lacks, or has otherwise."""
    found = []
    for name, wanted in stored.items():
        value = record.get(name, "missing")
        if isinstance(value, Near):
            same = isinstance(wanted, float) and abs(value.value - wanted) <= value.tolerance
        else:
            same = json.loads(json.dumps(value)) == wanted
        if not same:
            found.append(f"{name} was {wanted!r}, and is {value!r}")
    return found
