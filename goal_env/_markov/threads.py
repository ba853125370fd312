"""BLAS on one thread, and torch too if it is loaded.

The systems and networks here are small, so more threads only wait on each other, badly so while
the other cores train agents. One thread also makes the last digits independent of the core count.
"""

import functools
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS and torch to one thread inside the block, and restore them after it."""
    with ExitStack() as undo:
        torch = sys.modules.get("torch")
        if torch is not None and torch.get_num_threads() > 1:
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        undo.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield
