"""What the commands and the sweeps use of the learners.

`goal_env/_benchmark/learners.py` loads this module when it is needed.
"""

from ._callback import ReportingCallback
from ._resuming import resume
from ._runs import save_run
from ._training import settings_for, train

__all__ = ["ReportingCallback", "resume", "save_run", "settings_for", "train"]
