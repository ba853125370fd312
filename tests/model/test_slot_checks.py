"""A slot that draws its outcome, or looks for an action's name, is refused."""

import random
from types import SimpleNamespace

import numpy as np
import pytest

from goal_env import InputError, Model

NAMES = ["wait", "send"]
OWN = SimpleNamespace(generator=np.random.default_rng(0))


def ageing(age, send):
    return [(0.7 * send, 1, 1, send), (1 - 0.7 * send, min(age + 1, 9), age, send)]


@pytest.mark.parametrize(
    "draw",
    [
        random.random,
        np.random.random,
        lambda: OWN.generator.random(),
        lambda: np.random.default_rng().random(),
        random.SystemRandom().random,
    ],
)
def test_a_slot_that_draws_is_refused(draw):
    with pytest.raises(InputError, match="slot drew random numbers"):
        Model(lambda state, action: [(1, int(draw() < 0.5), state, action)], [0], 2)


def test_a_slot_with_a_seeded_estimate_of_its_own_is_a_plain_function():
    def slot(state, action):
        chance = np.random.default_rng(state).random(50).mean()
        return [(chance, 0, 1, action), (1 - chance, 1, 0, action)]

    assert Model(slot, [0], 2).n_states == 2


@pytest.mark.parametrize(
    "slot",
    [
        lambda age, action: ageing(age, action == "send"),
        lambda age, action: ageing(age, action != "wait"),
        lambda age, action: ageing(age, action in ("send", "resend")),
        lambda age, action: ageing(age, action in {"send", "resend"}),
        lambda age, action: ageing(age, {"send": 1}.get(action, 0)),
        lambda age, action: [(*one[:3], action) for one in ageing(age, action == "send")],
    ],
)
def test_a_slot_that_looks_for_an_actions_name_is_refused(slot):
    with pytest.raises(InputError, match="not its name"):
        Model(slot, [1], NAMES)


@pytest.mark.parametrize(
    "allowed", [lambda age, a: a != "send" or age > 1, lambda age, a: a not in {"send"} or age > 1]
)
def test_an_allowed_that_looks_for_an_actions_name_is_refused(allowed):
    with pytest.raises(InputError, match="not its name"):
        Model(ageing, [1], NAMES, allowed=allowed)


def test_allowed_may_happen_to_forbid_nothing():
    assert Model(ageing, [1], NAMES, allowed=lambda age, send: age >= send).allowed.all()
