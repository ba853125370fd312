"""Checks that two environments, or a score and a rollout, agree."""

import gymnasium
import numpy as np

LINK, NETWORK = "RemoteActuation-v0", "RemoteActuationNetwork-v0"
FIGURES = ("cost", "resource", "reconstruction_error")


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        for key, value in ours.items():  # where no copy has a value, Gymnasium has no key
            if key == "action_mask" and key in theirs and theirs[key].dtype == object:
                # Gymnasium keeps each copy's tuple of masks, where ours has one flat array.
                for own, masks in zip(value, theirs[key], strict=True):
                    assert_same(own, 0 * own if masks is None else np.hstack(masks))
            elif key in theirs:
                assert_same(value, theirs[key])
            else:
                assert not np.any(value), key
        assert theirs.keys() <= ours.keys()
    elif isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def assert_rollouts_agree(agent, s, known, copies=300, slots=2400):
    env = gymnasium.make_vec(LINK, copies, scenario=s, max_episode_steps=-1, multiplier=0)
    seen, infos = env.reset(seed=0)[0], []
    for _ in range(slots):
        seen, _, _, _, info = env.step(agent.predict(seen)[0])
        infos.append([info["actuation_cost"], info["cost"], info["reconstruction_error"]])
    runs = np.mean(infos[slots // 3 :], axis=0)[: len(known)]
    assert (abs(runs.mean(axis=1) - known) <= 4 * runs.std(axis=1) / copies**0.5 + 1e-4).all()


def rollout(agent, network, copies=200, slots=1500, **arguments):
    """For each figure, its mean in each copy; and the most packets in any slot."""
    env = gymnasium.make_vec(NETWORK, copies, network=network, max_episode_steps=-1, **arguments)
    seen, infos, busiest = env.reset(seed=0)[0], [], 0
    for _ in range(slots):
        actions = agent.predict(seen)[0]
        seen, _, _, _, info = env.step(actions)
        busiest = max(busiest, np.reshape(actions > 0, (copies, -1)).sum(axis=1).max())
        infos.append([info["actuation_cost"], info["cost"], info["reconstruction_error"]])
    return np.mean(infos[slots // 3 :], axis=0), busiest


def assert_agrees(runs, report):
    margins = [np.ptp(getattr(report, f"{key}_interval") or 0) for key in FIGURES]
    error = abs(runs.mean(axis=1) - [getattr(report, key) for key in FIGURES])
    assert (error <= 4 * runs.std(axis=1) / runs.shape[1] ** 0.5 + margins + 2e-3).all()
