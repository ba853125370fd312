"""The process's shared random generators, from which users' agents and libraries draw."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from gymnasium import spaces


@contextmanager
def seeded_generators(seed: int, agent: object) -> Iterator[None]:
    """Seed all that the agent may draw from, and afterwards put it back as it was.

    A score then repeats, and a training that is scored midway goes on as if it had not been.
    """
    seeds = np.random.SeedSequence([seed, 2]).generate_state(4).tolist()
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(seeds[0])
        restore.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        np.random.seed(seeds[1])  # noqa: NPY002
        if (torch := sys.modules.get("torch")) is not None:
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            restore.enter_context(torch.random.fork_rng(list(devices)))
            torch.default_generator.manual_seed(seeds[2])
            if devices:
                torch.cuda.manual_seed_all(seeds[2])
        # A DQN explores by sampling its action space, which has a generator of its own.
        if isinstance(space := getattr(agent, "action_space", None), spaces.Space):
            restore.callback(setattr, space, "_np_random", space._np_random)
            space._np_random = np.random.default_rng(seeds[3])
        yield
