"""Remote actuation over a lossy channel, as a Gymnasium benchmark with an exact optimum.

Importing this package registers `RemoteActuation-v0`, `RemoteActuationNetwork-v0` and
`RemoteActuationModel-v0`. The reference agents are in `goal_env.baselines`, the learners in
`goal_env.agents`, and the pictures in `goal_env.plots`.
"""

import pkgutil as _pkgutil

# Run from a checkout, this finds the installed `agents` and `baselines` sub-packages too.
__path__ = _pkgutil.extend_path(__path__, __name__)

import gymnasium as _gymnasium

from goal_env._api import frontier, relax, solve
from goal_env._benchmarking import benchmark, leaderboard
from goal_env._compat import install as _install_compatibility
from goal_env._envs.link import RemoteActuationEnv, RemoteActuationVectorEnv
from goal_env._envs.model import RemoteActuationModelEnv, RemoteActuationModelVectorEnv
from goal_env._envs.network import RemoteActuationNetworkEnv, RemoteActuationNetworkVectorEnv
from goal_env._envs.regret import RecordRegret
from goal_env._errors import ConvergenceError, InputError
from goal_env._evaluation.evaluate import evaluate
from goal_env._evaluation.report import Report
from goal_env._logs.fitting import fit_scenario
from goal_env._model.model import Model
from goal_env._model.network import Network
from goal_env._model.parts import Age, Battery, Channel
from goal_env._model.policies import Mixture
from goal_env._model.scenario import Scenario
from goal_env._solvers.relaxation import Relaxation
from goal_env._solvers.solver import Frontier, Solution
from goal_env._storage.networks import load_model, load_network, save_model, save_network
from goal_env._storage.scenarios import load_scenario, save_scenario

__version__ = "0.2.0"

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
    "evaluate",
    "fit_scenario",
    "frontier",
    "leaderboard",
    "load_model",
    "load_network",
    "load_scenario",
    "relax",
    "save_model",
    "save_network",
    "save_scenario",
    "solve",
]

_install_compatibility()
_gymnasium.register(
    "RemoteActuation-v0",
    entry_point="goal_env:RemoteActuationEnv",
    vector_entry_point="goal_env._envs.link:from_spec",
    max_episode_steps=1000,
)
_gymnasium.register(
    "RemoteActuationNetwork-v0",
    entry_point="goal_env:RemoteActuationNetworkEnv",
    vector_entry_point="goal_env._envs.network:from_spec",
    max_episode_steps=1000,
)
_gymnasium.register(
    "RemoteActuationModel-v0",
    entry_point="goal_env:RemoteActuationModelEnv",
    vector_entry_point="goal_env._envs.model:from_spec",
    max_episode_steps=1000,
)
