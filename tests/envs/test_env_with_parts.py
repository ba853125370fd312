"""The environments of a link with parts."""

import gymnasium
import numpy as np
import pytest
from known_links import ALL

from goal_env import Battery, InputError

ID = "RemoteActuation-v0"


def test_policies_meet_the_same_source_channel_and_harvest():
    s, runs = ALL.replace(battery=Battery(500, 0.3)), []
    for actions in ([0] * 200, [1, 0] * 100):
        env = gymnasium.make(ID, scenario=s)
        seen = env.reset(seed=4, options={"battery": 200, "age": 3, "channel": 1})[0]
        assert (seen["battery"], seen["age"], seen["channel"]) == (200, 3, 1)
        steps = [env.step(action)[0] for action in actions]
        harvested = np.array([seen["battery"] for seen in steps]) + np.cumsum(actions)
        runs.append([[(seen["source"], seen["channel"]) for seen in steps], harvested.tolist()])
    assert runs[0] == runs[1]
    with pytest.raises(InputError, match="reset option 'age'"):
        gymnasium.make(ID).reset(options={"age": 1})


def test_rendering():
    text, picture = (gymnasium.make(ID, scenario=ALL, render_mode=m) for m in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
        env.step(1)
    assert text.render().split()[3:6] == ["age", "channel", "battery"]
    assert picture.render().shape == (550, 640, 3)
