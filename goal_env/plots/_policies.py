"""What a policy does in each state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict, Unpack

from matplotlib.axes import Axes

from goal_env._core.load import load_problem, load_tabular
from goal_env._drawing import FONT, new_axes
from goal_env._errors import InputError
from goal_env._evaluation.inference import EncodingLike, PolicyLike, infer_policy
from goal_env._link.files import ScenarioLike, load_scenario
from goal_env._link.grids import age_drawn, draw_ages, draw_thresholds
from goal_env._link.scenario import pulls
from goal_env._model.model import Model
from goal_env.plots._regret import draw_actions


class PolicyOptions(TypedDict, total=False):
    """These arguments of `evaluate` say how a policy is to be read."""

    deterministic: bool
    observation: EncodingLike
    queue_limit: float | None
    queue_levels: int | None


def plot_policy(
    policy: PolicyLike,
    scenario: ScenarioLike | Model,
    ax: Axes | None = None,
    **options: Unpack[PolicyOptions],
) -> Axes:
    """Draw the probability of sending in each (X, X̂), with rarely visited states faded.

    For a policy with memory or a queue, or on a link with parts, this is the long-run share of
    its visits in which it sends, and states that it never returns to are blank. A state is rare
    if it has under a twentieth of an even share of the slots.

    `policy` is anything that `evaluate` takes, and `options` are its `deterministic`,
    `observation`, `queue_limit` and `queue_levels`.

    For a `Model` it draws the share of slots in each of the states visited most, split by action.
    """
    problem = load_tabular(scenario)
    draw = problem.pictures().get("policy", draw_actions)
    return draw(infer_policy(policy, problem, **options), ax)


def plot_comparison(
    policy: PolicyLike,
    scenario: ScenarioLike | Model,
    axes: Sequence[Axes] | None = None,
    **options: Unpack[PolicyOptions],
) -> tuple[Axes, Axes]:
    """Draw `plot_policy` for a policy and for the optimum, side by side."""
    left, right = new_axes(2) if axes is None else axes
    plot_policy(policy, scenario, left, **options).set_title("agent", fontsize=FONT)
    plot_policy(load_problem(scenario).solve().policy, scenario, right).set_title(
        "optimum", fontsize=FONT
    )
    return left, right


def plot_thresholds(
    policy: PolicyLike,
    scenario: ScenarioLike,
    ax: Axes | None = None,
    **options: Unpack[PolicyOptions],
) -> Axes:
    """Draw in each (X, X̂) the least backlog Z at which the policy is more likely silent than not.

    The policy is a drift-plus-penalty agent, a model, or a function. On a link with parts, the
    greatest threshold over their values is drawn. `options` are as in `plot_policy`.
    """
    return draw_thresholds(
        infer_policy(policy, load_problem(load_scenario(scenario)), **options), ax
    )


def plot_ages(
    policy: PolicyLike,
    scenario: ScenarioLike,
    ax: Axes | None = None,
    **options: Unpack[PolicyOptions],
) -> Axes:
    """Draw in each (X, X̂) the age at which the policy starts to send.

    That is the least age at which it sends in at least half of its visits with energy to send.
    States that it never returns to are blank. `options` are as in `plot_policy`.
    """
    scenario = load_scenario(scenario)
    if age_drawn(scenario) is None:
        hint = ". plot_policy draws a puller's policy by age" if pulls(scenario) else ""
        raise InputError(f"plot_ages needs a scenario with an age{hint}")
    return draw_ages(infer_policy(policy, load_problem(scenario), **options), ax)
