"""Warning a caller whose modules are not as the workers will import them.

A script may set `mine.WEIGHT`, and a notebook may hold a module whose file has since been edited.
Such changes are not sent to the workers. Copying them there cannot be done soundly: values are
shared between names, and belong with state that no pickle holds.
"""

import importlib
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress

from goal_env._benchmark.factories import GivenFactory, digest_of_member
from goal_env._benchmark.local import in_fresh_process
from goal_env._benchmark.own_files import is_installed, own_files
from goal_env._benchmark.registry import Agent
from goal_env._errors import listing, notice


def warn_of_stale_modules(agents: Iterable[Agent]) -> None:
    """Name whatever in the agents' own modules differs here from what a fresh import gives."""
    modules: set[str] = set()
    for agent in agents:
        if isinstance(agent.made_by, GivenFactory):
            modules.update(agent.made_by.imported)
        elif agent.users_module in sys.modules and not is_installed(agent.users_module):
            modules.update(own_files(agent.users_module))
    if not (loaded := sorted(modules & sys.modules.keys())):
        return
    here, fresh = _member_digests(loaded), in_fresh_process(_member_digests, loaded) or {}
    if changed := [name for name in here if fresh.get(name, here[name]) != here[name]]:
        notice(
            f"the runs do not see {listing(changed)} as set here, since workers import your "
            "modules afresh. If that matters, give the factory the value as an argument, as in "
            "functools.partial(factory, weight=3), or reload a module that you have edited"
        )


def _member_digests(modules: Sequence[str]) -> dict[str, str]:
    """Return a digest of each thing that the modules hold, by its dotted name."""
    digests = {}
    loaded = [importlib.import_module(module) for module in modules]  # One may change another.
    for module in loaded:
        for name, value in list(vars(module).items()):
            if not name.startswith("__"):
                with suppress(Exception):  # Pickling runs the user's code, and refuses a lock.
                    digests[f"{module.__name__}.{name}"] = digest_of_member(value, module.__name__)
    return digests
