"""`train`: a Stable-Baselines3 model, with our environment and hyperparameters."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import asdict

from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.type_aliases import MaybeCallback
from stable_baselines3.common.utils import LinearSchedule
from torch.nn import ReLU

from goal_env._core.load import ProblemLike, load_problem, problem_as_dict
from goal_env._core.problem import Problem
from goal_env._core.tabular import TabularProblem
from goal_env._envs.settings import Multiplier
from goal_env._markov.threads import one_thread
from goal_env._support.errors import InputError, unknown, whole
from goal_env._support.run_defaults import training_steps
from goal_env._support.types import Record

from ._charged import Rescale, set_queue_stretch
from ._env import TrainingEnv, training_env
from ._link_learners import LinkDQN, NormedReLU, SpendingBuffer, TwoTraceBuffer
from ._masked import MaskedDQNPolicy, MaskedPPOPolicy, ReadMask
from ._network_learners import NetworkDQN, NetworkPPO
from ._optimizers import optimizer_arguments
from ._settings import link_hyperparameters, network_hyperparameters
from ._shared import SharedPolicy

#: The class of each algorithm's model on a link.
MODELS: dict[str, type[BaseAlgorithm]] = {"ppo": PPO, "dqn": LinkDQN}
_NETWORK_MODELS: dict[str, type[BaseAlgorithm]] = {"ppo": NetworkPPO, "dqn": NetworkDQN}
_USUAL_QUEUE = (1.3, 0.4)  # These are the two features of Z, at about the median start.


def model_class(algorithm: str, problem: Problem) -> type[BaseAlgorithm]:
    """Return the class of an algorithm's model on this kind of problem."""
    return (MODELS if isinstance(problem, TabularProblem) else _NETWORK_MODELS)[algorithm]


def train(
    algorithm: str,
    scenario: ProblemLike = "slow",
    *,
    seed: int = 0,
    steps: int | None = None,
    multiplier: Multiplier = "queue",
    callback: MaybeCallback = None,
    tensorboard_log: str | None = None,
    **chosen: float | Sequence[int],
) -> BaseAlgorithm:
    """Train "ppo" or "dqn" on one CPU thread, and return the model as its last update left it.

    Args:
        algorithm: "ppo" or "dqn".
        scenario: a `Scenario`, a `Network` or a `Model`, or the name or file of one. For a network
            the learner shares its weights across the sources, and observes "features".
        seed: the same seed gives the same model.
        steps: how many steps to take, over all copies: by default 2,000,000, and fewer on a network
            of over ten links. Training ends with a whole rollout.
        multiplier: as in the environment. Only "optimal" lets the learner see the solver.
        callback: any Stable-Baselines3 callback, such as `GapCallback`.
        tensorboard_log: a folder for TensorBoard's files, if TensorBoard is installed.
        chosen: hyperparameters to change, such as `gamma=0.99`.

    Example:
        >>> model = agents.train("ppo", "slow", steps=256)
        >>> model.num_timesteps
        256
    """
    if not isinstance(algorithm, str) or algorithm.lower() not in MODELS:
        raise unknown("algorithm", algorithm, MODELS)
    algorithm = algorithm.lower()
    problem = load_problem(scenario)
    if need := problem.for_agents.unmet_need(algorithm):
        raise InputError(f"{algorithm} needs {need}")
    seed = whole("seed", seed, 0, 2**32 - 1)
    steps = training_steps(problem.n_links) if steps is None else whole("steps", steps, 1)
    settings = settings_for(algorithm, problem, steps, chosen)
    if isinstance(problem, TabularProblem):
        arguments = _model_arguments(algorithm, settings)
        arguments = _with_input_layer(algorithm, problem, settings["input_gain"], arguments)
    else:
        arguments = {"policy": SharedPolicy, "settings": settings}
    env = training_env(
        problem,
        settings["num_envs"],
        settings["max_episode_steps"],
        multiplier,
        focus=settings.get("focus", 0.0),
    )
    env.reward_scale /= settings["reward_gain"]
    with one_thread():
        model = model_class(algorithm, problem)(env=env, seed=seed, device="cpu", **arguments)
    # The recipe is plain data, so the model's own `save` keeps it.
    vars(model)["goal_env_recipe"] = {
        "algorithm": algorithm,
        "seed": seed,
        "steps": steps,
        "multiplier": multiplier,
        "hyperparameters": settings,
        "normalisation": env.normalisation(),
        "scenario": problem_as_dict(problem),
    }
    return learn(model, steps, callback, tensorboard_log)


def recipe_of(model: BaseAlgorithm) -> Record:
    """Return a model's *recipe*: the record that `train` attached, of how it was to be trained."""
    return vars(model)["goal_env_recipe"]


def settings_for(algorithm: str, problem: Problem, steps: int, chosen: Record) -> Record:
    """Return every hyperparameter of a run, with the `chosen` ones in place of their defaults."""
    size = spaces.flatdim(problem.encodings.named("features", 1.0).space())
    defaults = (
        link_hyperparameters if isinstance(problem, TabularProblem) else network_hyperparameters
    )
    return asdict(defaults(algorithm, problem.definition, steps, size, chosen))


def _model_arguments(algorithm: str, settings: Record) -> Record:
    """Return a link's hyperparameters as Stable-Baselines3 takes them."""
    stock = inspect.signature(MODELS[algorithm]).parameters
    arguments = {name: value for name, value in settings.items() if name in stock}
    if settings.get("relabel"):
        arguments["replay_buffer_class"] = SpendingBuffer
    return arguments | {
        "learning_rate": LinearSchedule(settings["learning_rate"], 0.0, 1.0),
        "policy_kwargs": {
            "net_arch": list(settings["net_arch"]),
            "activation_fn": NormedReLU if settings.get("layer_norm") else ReLU,
            **optimizer_arguments(settings),
        },
    }


def _with_input_layer(algorithm: str, problem: Problem, gain: float, arguments: Record) -> Record:
    """Return a model's arguments, with the features extractor and policy that it needs."""
    extractor: type[Rescale] = Rescale
    policies: Record = {}
    centre = tuple(x for x in _USUAL_QUEUE for _ in problem.constraints.priced_figures)
    settings: Record = {"gain": gain, "centre": centre}
    if problem.constraints.forbids:
        extractor, policies = ReadMask, {"ppo": MaskedPPOPolicy, "dqn": MaskedDQNPolicy}
    inputs = {"features_extractor_class": extractor, "features_extractor_kwargs": settings}
    policy = policies.get(algorithm, "MlpPolicy")
    return arguments | {"policy": policy, "policy_kwargs": arguments["policy_kwargs"] | inputs}


def learn(
    model: BaseAlgorithm, steps: int, callback: MaybeCallback, tensorboard_log: str | None
) -> BaseAlgorithm:
    """Take `steps` more steps by the model's recipe, with the parts of it that are not stock."""
    settings = recipe_of(model)["hyperparameters"]
    if isinstance(model, PPO):
        model.rollout_buffer = TwoTraceBuffer(
            model, settings["critic_lambda"], settings["centring"]
        )
    model.tensorboard_log = tensorboard_log
    if tensorboard_log is None:
        model.set_logger(Logger(None, []))  # The default leaves a folder behind for each run.
    callbacks: list[BaseCallback] = []
    if isinstance(model, PPO):
        callbacks.append(_FadingEntropy(settings["ent_coef"]))
    if (most := settings.get("queue_stretch", 1)) > 1:
        callbacks.append(_StretchingQueue(most))  # It comes before any that scores the last policy.
    if callback:
        for given in callback if isinstance(callback, list) else [callback]:
            callbacks.append(given if isinstance(given, BaseCallback) else ConvertCallback(given))
    with one_thread():
        model.learn(steps, callback=callbacks, reset_num_timesteps=model.num_timesteps == 0)
    vars(model)["goal_env_updates"] = model._n_updates
    return model


class _FadingEntropy(BaseCallback):
    """This lowers PPO's entropy bonus with the cube of the time left. PPO has no such schedule."""

    model: PPO

    def __init__(self, initial: float) -> None:
        super().__init__()
        self._initial = initial

    def _on_rollout_end(self) -> None:
        left = 1 - self.model.num_timesteps / self.model._total_timesteps
        self.model.ent_coef = self._initial * max(left, 0.0) ** 3

    def _on_step(self) -> bool:
        return True


class _StretchingQueue(BaseCallback):
    """A model learns on the queue as it is. This stretches its queue once the training ends."""

    def __init__(self, most: float) -> None:
        super().__init__()
        self._most = most

    def _on_training_start(self) -> None:
        set_queue_stretch(self.model, 1.0)

    def _on_training_end(self) -> None:
        env = self.training_env
        if isinstance(env, TrainingEnv) and env.steady:
            set_queue_stretch(self.model, env.focused.room_to_stretch(self._most))

    def _on_step(self) -> bool:
        return True
