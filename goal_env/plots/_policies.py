"""What a policy does in each state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypedDict, Unpack

from matplotlib.axes import Axes

from goal_env._core.load import load_problem, load_tabular
from goal_env._evaluation.inference import EncodingLike, PolicyLike, infer_policy
from goal_env._link.files import ScenarioLike, load_scenario
from goal_env._link.grids import age_drawn, draw_ages, draw_thresholds
from goal_env._link.scenario import pulls
from goal_env._model.model import Model
from goal_env._support.drawing import label_axes, new_axes
from goal_env._support.errors import InputError


class PolicyOptions(TypedDict, total=False):
    """These arguments of `evaluate` say how a policy is to be read."""

    env: object
    deterministic: bool
    observation: EncodingLike
    queue_limit: float | None
    queue_levels: int | None


def plot_policy(
    policy: PolicyLike,
    scenario: ScenarioLike | Model,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    where: Mapping[str, object] | None = None,
    **options: Unpack[PolicyOptions],
) -> Axes:
    """Draw a map of a policy's actions over two fields, and return its first panel.

    By default `x` and `y` are those that the action goes by and that have most values. Other fields
    are fixed by `where`, or make panels, as a `Mixture`'s tables do. Past nine panels, the map has
    the mean over a field. A dot marks a state in which several actions are taken. With hidden
    fields, an axis may be the probability of one value, as "P(good=1)", or "belief" for the last.

    Given none of these three, a link has the probability of sending in each (X, X̂), with states
    faded that have under a twentieth of an even share of the slots.

    A policy with a memory or a queue is drawn by its long-run shares of actions, and states that it
    never returns to are blank. `policy` is anything that `evaluate` takes, and `options` are its
    `env`, `deterministic`, `observation`, `queue_limit` and `queue_levels`.

    Example:
        >>> ax = plots.plot_policy(goal_env.solve("slow").policy, "slow")
        >>> ax.figure.savefig("policy.png")
    """
    from goal_env.plots._map import draw_map  # It loads pandas.

    problem = load_tabular(scenario)
    declared = infer_policy(policy, problem, **options)
    if (draw := problem.tables.pictures().get("policy")) and not (x or y or where):
        return draw(declared, ax)
    declared.asked = problem
    return draw_map(declared, ax, x, y, where or {})


def plot_comparison(
    policy: PolicyLike,
    scenario: ScenarioLike | Model,
    axes: Sequence[Axes] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    where: Mapping[str, object] | None = None,
    **options: Unpack[PolicyOptions],
) -> tuple[Axes, Axes]:
    """Draw `plot_policy` for a policy and for the optimum, and return the first panel of each.

    Example:
        >>> ax, _ = plots.plot_comparison(1 - np.eye(4), "slow")
        >>> ax.figure.savefig("comparison.png")
    """
    indices, problem = new_axes(2) if axes is None else axes, load_tabular(scenario)
    right = plot_policy(problem.solve().policy, scenario, indices[1], x=x, y=y, where=where)
    if "policy" not in problem.tables.pictures():  # The optimum chooses the fields of both maps.
        fields = problem.tables.frame_columns().fields
        x, y = (
            given or next((name for name in fields if name == label), None)
            for given, label in ((x, right.get_xlabel()), (y, right.get_ylabel()))
        )
    left = plot_policy(policy, scenario, indices[0], x=x, y=y, where=where, **options)
    for first, name in (left, "agent"), (right, "optimum"):
        for ax in (
            [first] if first in list(indices) else first.get_shared_x_axes().get_siblings(first)
        ):
            title = f"{name}: {ax.get_title()}".removesuffix(": ")
            label_axes(ax, ax.get_xlabel(), ax.get_ylabel(), title)
        if legend := first.get_legend():
            legend.set_bbox_to_anchor((1.0, 1.08))
    if left not in list(indices) and right not in list(
        indices
    ):  # Each has added a figure's legend.
        min(left.figure.legends[-2:], key=lambda legend: len(legend.get_texts())).remove()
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

    Example:
        >>> ax = plots.plot_thresholds(baselines.DriftPlusPenalty("slow"), "slow")
        >>> ax.figure.savefig("thresholds.png")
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

    Example:
        >>> ax = plots.plot_ages(baselines.AgeThreshold("incorrect-v0"), "incorrect-v0")
        >>> ax.figure.savefig("ages.png")
    """
    scenario = load_scenario(scenario)
    if age_drawn(scenario) is None:
        hint = ". plot_policy draws a puller's policy by age" if pulls(scenario) else ""
        raise InputError(f"plot_ages needs a scenario with an age{hint}")
    return draw_ages(infer_policy(policy, load_problem(scenario), **options), ax)
