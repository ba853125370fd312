"""What training, sweeps and the commands agree on. Reading it does not load torch."""

import platform
from contextlib import suppress
from importlib import metadata

#: The default length of a training run on a link.
TRAINING_STEPS = 2_000_000
#: The names of the agents that need torch.
LEARNERS = ("ppo", "dqn")
#: These run only when they are named. The first need torch too, and the others learn online.
STOCK_LEARNERS = ("ppo-lagrangian", "sb3-ppo", "sb3-dqn")
ONLINE_LEARNERS = ("psrl", "ucrl", "rvi-q")
#: The default length of an online run, and of a stock learner's training.
ONLINE_STEPS = 100_000

_LIBRARIES = (
    "goal-env",
    "gymnasium",
    "numpy",
    "pytorch-optimizer",
    "scipy",
    "stable-baselines3",
    "torch",
)


def training_steps(links: int) -> int:
    """Return the default length of a run. It is shorter where each step moves many links."""
    return min(TRAINING_STEPS, max(10 * TRAINING_STEPS // links, 1000))


def versions() -> dict[str, str]:
    """Return the versions of Python and the libraries, which stored results are stamped with."""
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
