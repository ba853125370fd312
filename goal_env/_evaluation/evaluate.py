"""`evaluate`: from a user's agent to its long-run averages, beside the optimum."""

from __future__ import annotations

import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

import numpy as np
from gymnasium import spaces

from goal_env._core.load import ProblemLike, is_definition, load_problem
from goal_env._core.policy import Policy
from goal_env._evaluation.black_boxes import HasMemory
from goal_env._evaluation.inference import EncodingLike, PolicyLike, infer_policy
from goal_env._evaluation.report import Report, make_report
from goal_env._evaluation.simulation import Measurement, simulate
from goal_env._markov.threads import one_thread
from goal_env._support.errors import ConvergenceError, InputError, NoExactChain, notice, whole
from goal_env._support.progress import progress_bar, stage, unreported

_ROUGH_LINK_SLOTS, _FEWEST_ROUGH_SLOTS = 1800, 600


def evaluate(
    policy: PolicyLike,
    scenario: ProblemLike,
    env: object = None,
    *,
    deterministic: bool = True,
    observation: EncodingLike | None = None,
    queue_limit: float | Mapping[str, float] | None = None,
    queue_levels: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    memoryless: bool = False,
) -> Report:
    """Score a policy by its long-run averages from the environment's start.

    They are computed from the policy's Markov chain. Where that chain is too large, where a
    policy reads a queue that lies on no lattice, or where it draws its own actions or has a memory
    of its own, they are simulated instead, and the report says so.

    Args:
        policy: a table of send probabilities or a `Mixture` of them; a reference agent; a
            Stable-Baselines3 model; a function from an observation, or from a batch of them, to
            send probabilities; or any other object with `predict`. On a
            network, a function returns actions or scores. For a `Model`, a table is
            [state, action] probabilities, and a function returns actions or rows of probabilities.
            A frame as `Solution.to_frame` gives, or its CSV file, is matched by its fields.
        scenario: a `Scenario`, a `Network` or a `Model`, or the name or file of one.
        env: the environment that the agent acts in. It declares the encoding, the queue's limit and
            any wrappers of observations and actions. The default is a model's own.
        deterministic: score a model on its greedy actions, or else on sampled ones.
        observation: the encoding that a function is shown, by name or by its space. With
            "discrete", a table has an entry for each index. By default it is the agent's own
            `observation_space`, which a function may have too, or else "dict".
        queue_limit: the limit of the queue that the policy reads, if it is not the default.
            Named budgets may each have their own.
        queue_levels: as in the environment, for a function of "discrete" observations.
        steps: the length of each run of a simulation. By default it is 30,000, or fewer on a large
            network, runs that have not settled by then are made longer, and more are added if
            the gap's interval is wide.
        seed: the seed of a simulation, and of the agent's draws from the global generators of
            Python, NumPy and torch. Those are left as they were found.
        memoryless: declare that a function or a `predict` neither draws nor remembers anything. It
            is then asked once about each state, and its figures are called exact on your word.

    Example:
        >>> def policy(seen):
        ...     return abs(seen["source"] - seen["estimate"]) > 1
        >>> round(goal_env.evaluate(policy, "slow").cost, 4)
        11.0734
    """
    if is_definition(policy):
        raise InputError("evaluate takes the policy first, and then the problem")
    problem, seed = load_problem(scenario), whole("seed", seed)
    steps = None if steps is None else whole("steps", steps, 3)
    problem.check_scorable()
    with progress_bar("scoring"), seeded_generators(seed, policy):
        declared = infer_policy(
            policy,
            problem,
            env=env,
            deterministic=deterministic,
            observation=observation,
            queue_limit=queue_limit,
            queue_levels=queue_levels,
            memoryless=memoryless,
        )
        return score(declared, steps, seed)


def score(policy: Policy, steps: int | None = None, seed: int = 0) -> Report:
    """Find the optimum, measure the policy, and report the one beside the other."""
    stage("solving")
    optimum = (policy.asked or policy.problem).optimum()
    return make_report(policy, measure(policy, steps, seed), optimum)


def measure(
    policy: Policy, steps: int | None = None, seed: int = 0, *, quick: bool = False
) -> Measurement:
    """Find a policy's averages exactly if that can be done, and otherwise by simulation.

    A simulation that did not settle gets a warning, unless only a `quick` look was asked for.
    """
    with one_thread():
        try:
            return Measurement(*policy.exact_averages(quick=quick))
        except HasMemory as error:
            policy = error.policy
        except (NoExactChain, ConvergenceError):
            pass
        found = simulate(policy, steps, seed)
    if found.doubt is not None and not quick:
        notice(f"{found.doubt}, so the figures are not yet long-run averages: pass more steps")
    return found


def rough_score(policy: Policy) -> Report:
    """Score a point of a learning curve: exactly if that is quick, or from a short simulation."""
    steps = max(_ROUGH_LINK_SLOTS // policy.problem.n_links, _FEWEST_ROUGH_SLOTS)
    with unreported():
        optimum = policy.problem.optimum()
        return make_report(policy, measure(policy, steps, quick=True), optimum)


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
