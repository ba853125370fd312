"""The versions that stored results are stamped with."""

import platform
from contextlib import suppress
from importlib import metadata

_LIBRARIES = (
    "goal-env",
    "gymnasium",
    "numpy",
    "pytorch-optimizer",
    "scipy",
    "stable-baselines3",
    "torch",
)


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
