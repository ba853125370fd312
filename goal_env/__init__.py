"""Remote actuation over a lossy channel, as a Gymnasium benchmark with an exact optimum.

Importing this package registers `RemoteActuation-v0`, `RemoteActuationNetwork-v0` and
`RemoteActuationModel-v0`. The reference agents are in `goal_env.baselines`, the learners in
`goal_env.agents`, and the pictures in `goal_env.plots`.
"""

import pkgutil as _pkgutil

# Run from a checkout, this finds the installed `agents` and `baselines` sub-packages too.
__path__ = _pkgutil.extend_path(__path__, __name__)

from goal_env._api.solving import choose_cap, frontier, relax, solve
from goal_env._api.sweeps import benchmark, benchmark_online, leaderboard
from goal_env._benchmark.grid import grid
from goal_env._core.solution import Frontier, Relaxation, Solution
from goal_env._core.tables import Mixture
from goal_env._envs.regret import RecordRegret
from goal_env._evaluation.evaluate import evaluate
from goal_env._evaluation.report import Report
from goal_env._gym.environments import (
    RemoteActuationEnv,
    RemoteActuationModelEnv,
    RemoteActuationModelVectorEnv,
    RemoteActuationNetworkEnv,
    RemoteActuationNetworkVectorEnv,
    RemoteActuationVectorEnv,
)
from goal_env._gym.registration import register as _register_kinds
from goal_env._link.files import load_scenario, save_scenario
from goal_env._link.parts import Age, Battery, Channel
from goal_env._link.scenario import Scenario
from goal_env._logs.fitting import fit_scenario
from goal_env._model.files import load_model, save_model
from goal_env._model.model import Model
from goal_env._network.files import load_network, save_network
from goal_env._network.network import Network
from goal_env._saved.runs import load_pickle
from goal_env._support.errors import ConvergenceError, InputError

__version__ = "0.4.0"

__all__ = [
    "Age",
    "Battery",
    "Channel",
    "ConvergenceError",
    "Frontier",
    "InputError",
    "Mixture",
    "Model",
    "Network",
    "RecordRegret",
    "Relaxation",
    "RemoteActuationEnv",
    "RemoteActuationModelEnv",
    "RemoteActuationModelVectorEnv",
    "RemoteActuationNetworkEnv",
    "RemoteActuationNetworkVectorEnv",
    "RemoteActuationVectorEnv",
    "Report",
    "Scenario",
    "Solution",
    "benchmark",
    "benchmark_online",
    "choose_cap",
    "evaluate",
    "fit_scenario",
    "frontier",
    "grid",
    "leaderboard",
    "load_model",
    "load_network",
    "load_pickle",
    "load_scenario",
    "relax",
    "save_model",
    "save_network",
    "save_scenario",
    "solve",
]

_register_kinds()
