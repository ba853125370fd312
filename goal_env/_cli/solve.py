"""Print the exact optimum and its policy, or a large network's lower bound."""

import argparse
import warnings
from collections.abc import Sequence
from dataclasses import asdict

from goal_env._api import relax, solve
from goal_env._cli import options
from goal_env._cli.output import heading, of_budget, print_json
from goal_env._cli.policy_text import model_policy_text, policy_text
from goal_env._model.plain_states import plain_states
from goal_env._model.policies import as_mixture
from goal_env._model.scenario import Scenario, parts_of, state_space, summary_of
from goal_env._problems.model import ModelProblem
from goal_env._problems.network import NetworkProblem
from goal_env._progress import progress_bar, say
from goal_env._solvers.joint import joint_size
from goal_env._solvers.joint_solver import obstacle
from goal_env._solvers.link import check_solvable
from goal_env._solvers.solver import Solution
from goal_env._text import table

_MANY_STATES = 40_000  # Past this, the user is told that a solve has begun.
_OFTEN_AT_CAP = 1e-3  # A greater share of slots at the age's cap gets a warning.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments and flags."""
    parser.add_argument("scenario", nargs="?", default="slow", help=options.SCENARIO_HELP)
    options.add_settings(parser)
    options.add_network(parser)
    options.add_output(parser, "the policy and the cost-budget frontier")


def run(arguments: argparse.Namespace) -> None:
    """Solve the problem. Each kind has different things to show."""
    problem = options.problem(arguments.scenario, arguments)
    if isinstance(problem, NetworkProblem):
        _solve_network(arguments, problem)
    elif isinstance(problem, ModelProblem):
        _solve_model(arguments, problem)
    else:
        _solve_link(arguments, problem.definition)


def _solve_network(arguments: argparse.Namespace, problem: NetworkProblem) -> None:
    """Print a network's relaxation, and its optimum if that can be found."""
    network = problem.definition
    relaxed = relax(network)
    summary = problem.summary()
    found = {"cost": relaxed.cost, "resource": relaxed.resource, "multiplier": relaxed.multiplier}
    found |= {"lower_bound": relaxed.cost}
    if exact := problem.has_optimum():
        if problem.is_contended and (states := joint_size(network)[0]) > _MANY_STATES:
            say(f"solving a network with {states:,} joint states")
        with progress_bar("solving", wanted=not arguments.json):
            best = solve(network)
        found = {key: getattr(best, key) for key in found}
    else:
        say(f"{obstacle(network)}. This is the lower bound of relax")
    if arguments.json:
        relaxation = {"bound": relaxed.cost, "channel_price": relaxed.channel_price}
        head = {"scenario": arguments.scenario, **summary}
        print_json(head | found | relaxation | {"optimum_is_bound": not exact})
    else:
        figures = [
            ["optimal cost", f"{found['cost']:.10g}" if exact else "unknown"],
            ["lower bound", f"{found['lower_bound']:.10g}"],
            ["resource", f"{found['resource']:.6g}{of_budget(network.budget)}"],
            ["multiplier", f"{found['multiplier']:.6g}"],
            [
                "relaxation",
                f"{relaxed.cost:.10g}, at a channel price of {relaxed.channel_price:.6g}",
            ],
        ]
        print(heading(arguments.scenario, summary), end="\n\n")
        print(table(figures[0], figures[1:], left=(0, 1)))
    if arguments.plot:
        from goal_env.plots._figures import relaxation_figure, save

        save(relaxation_figure(network, relaxed), arguments.plot)


def _solve_model(arguments: argparse.Namespace, problem: ModelProblem) -> None:
    """Print a model's optimum and its policy."""
    with progress_bar("solving", wanted=not arguments.json):
        best = problem.solve()
    if arguments.json:
        head = {"scenario": arguments.scenario, **problem.summary()}
        states = {"state_values": plain_states(problem.definition.states)["values"]}
        print_json(head | states | asdict(best))
    else:
        tables = problem.checked_tables(best.policy)
        texts = [model_policy_text(problem, table) for table in tables.tables]
        figures = _figures_text(best, problem.budget)
        policies = _policies_text("Probability of each action", tables.weights, texts)
        print(heading(arguments.scenario, problem.summary()), figures, *policies, sep="\n\n")
    if arguments.plot:
        from goal_env.plots._figures import optimum_figure, save

        save(optimum_figure(problem.definition, best.policy), arguments.plot)


def _solve_link(arguments: argparse.Namespace, scenario: Scenario) -> None:
    """Print a link's optimum and its policy."""
    check_solvable(scenario)
    if state_space(scenario).size > _MANY_STATES:
        say(f"solving a link with {state_space(scenario).size:,} states")
    with progress_bar("solving", wanted=not arguments.json):
        best = solve(scenario)
    if best.share_at_cap > _OFTEN_AT_CAP:
        warnings.warn(
            f"{best.share_at_cap:.2%} of slots are at the age's cap, which rewards giving up: "
            "unless the cap is meant to shape the answer, raise --age-cap",
            stacklevel=2,
        )
    if arguments.json:
        head = {"scenario": arguments.scenario, **summary_of(scenario), "labels": scenario.labels}
        head |= {name: part.as_dict() for name, part in parts_of(scenario).items()}
        print_json(head | {"policy_axes": state_space(scenario).names} | asdict(best))
    else:
        print(
            heading(arguments.scenario, summary_of(scenario)),
            _solution_text(best, scenario),
            sep="\n\n",
        )
    if arguments.plot:
        from goal_env.plots._figures import optimum_figure, save

        say(f"drawing {arguments.plot}")
        save(optimum_figure(scenario, best.policy), arguments.plot)


def _solution_text(best: Solution, scenario: Scenario) -> str:
    """Return a link's optimal figures, and the table or tables of its policy."""
    at_cap = [["share at cap", f"{best.share_at_cap:.3g}"]] if scenario.age is not None else []
    mixture = as_mixture(best.policy, state_space(scenario))
    texts = [policy_text(scenario, policy) for policy in mixture.tables]
    policies = _policies_text("Probability of sending", mixture.weights, texts)
    return "\n\n".join([_figures_text(best, scenario.budget, *at_cap), *policies])


def _figures_text(best: Solution, budget: float | None, *more: list[str]) -> str:
    is_spare = best.multiplier == 0 and budget is not None
    spare = " (more budget would buy nothing)" if is_spare else ""
    figures = [
        ["lower bound", f"{best.lower_bound:.10g}"],
        ["resource", f"{best.resource:.6g}{of_budget(budget)}{spare}"],
        ["multiplier", f"{best.multiplier:.6g}"],
    ]
    return table(["optimal cost", f"{best.cost:.10g}"], [*figures, *more], left=(0, 1))


def _policies_text(title: str, weights: Sequence[float], texts: Sequence[str]) -> list[str]:
    """Return a paragraph for the optimal table, or for each of a mixture's tables."""
    if len(texts) == 1:
        return [f"{title}:\n{texts[0]}"]
    return [
        "No single table is optimal. Draw one of these at the start, and keep it.",
        *(
            f"{title}, in a share {weight:.6g} of runs:\n{text}"
            for weight, text in zip(weights, texts, strict=True)
        ),
    ]
