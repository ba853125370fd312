"""What exists only so that programs and files from earlier releases keep working."""

import sys

from goal_env import _storage
from goal_env._storage import networks


def register_old_modules() -> None:
    """Make the module paths that stored pickles name importable."""
    # Release bf50e69 pickled a `Network` as goal_env._files.networks.Network.
    sys.modules["goal_env._files"] = _storage
    sys.modules["goal_env._files.networks"] = networks
