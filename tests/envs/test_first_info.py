"""`reset` gives the keys that `step` does, as recorders such as Minari's need."""

import gymnasium
import numpy as np
import pytest

from goal_env import RecordRegret


@pytest.mark.parametrize("wrap", [lambda env: env, RecordRegret])
@pytest.mark.parametrize("mode", [None, "sync", "vector_entry_point"])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("RemoteActuation-v0", {"scenario": "battery-v0"}),
        ("RemoteActuationNetwork-v0", {}),
        ("RemoteActuationModel-v0", {"model": "closed-loop-v0"}),
    ],
)
def test_it_has_zeros_of_the_form_of_a_steps_info(name, arguments, mode, wrap):
    def form(info):
        return {key: (type(x), np.shape(x), np.asarray(x).dtype) for key, x in info.items()}

    made = gymnasium.make_vec(name, 2, mode, **arguments) if mode else None
    env = wrap(made or gymnasium.make(name, **arguments))
    _, first = env.reset(seed=0)
    assert form(first) == form(env.step(env.action_space.sample())[4])
    assert all(np.all(x) if key[0] == "_" else not np.any(x) for key, x in first.items())
