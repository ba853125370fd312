"""Made-up logs, and their transitions counted apart from the product."""

import itertools
import warnings
from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import pytest

from goal_env import InputError, fit_scenario

STATES = ["cool", "idle", "run"]
START = datetime(2025, 1, 10, 20)


def walk(length=400, seed=0):
    """A cycle that goes one way round, so that a log that is read backwards shows."""
    moves = np.random.default_rng(seed).random(length) < 0.4
    return [STATES[k] for k in np.cumsum(moves) % 3]


def levels(states):
    """Numbers that `bins=[3, 6]` turns back into the states."""
    return [round(3 * STATES.index(state) + 1 + k % 17 / 10, 1) for k, state in enumerate(states)]


def clock(count, step=timedelta(minutes=30), start=START):
    return [start + k * step for k in range(count)]


def chain(*series, states=STATES):
    pairs = Counter(pair for one in series for pair in itertools.pairwise(one))
    counts = np.array([[pairs[a, b] for b in states] for a in states])
    return counts / counts.sum(axis=1, keepdims=True)


def write(path, header, rows, delimiter=","):
    lines = [header] * bool(header) + [delimiter.join(map(str, row)) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path


def fitted(*arguments, **options):
    """The transition matrix, and all the warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        scenario = fit_scenario(*arguments, **options)
    said = (str(one.message) for one in caught)
    return scenario.transition, "\n".join(text for text in said if "too rarely" not in text)


def refusal(*arguments, **options):
    """The message with which a trace is refused."""
    with pytest.raises(InputError) as caught:
        fitted(*arguments, **options)
    return str(caught.value)
