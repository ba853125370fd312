"""Print the exact optimum and its policy, or a large network's lower bound."""

import argparse
import warnings
from dataclasses import asdict, replace

from goal_env._cli import options, values
from goal_env._cli.output import heading, print_json
from goal_env._core.frames import frame_as_csv
from goal_env._core.load import load_tabular
from goal_env._core.problem import Problem
from goal_env._core.solution import Relaxation, Solution, with_tables
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation.report import by_name
from goal_env._storage.records import write_atomically
from goal_env._support.errors import InputError
from goal_env._support.progress import progress_bar, say
from goal_env._support.text import of_budget, table

_OFTEN_AT_CAP = 1e-3  # A greater share of slots at the age's cap gets a warning.
_FIGURES = ("cost", "resource", "multiplier", "lower_bound", "resources", "multipliers")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments and flags."""
    parser.add_argument("scenario", nargs="?", default="slow", help=options.SCENARIO_HELP)
    options.add_settings(parser)
    options.add_network(parser)
    parser.add_argument(
        "--policy", metavar="FILE", type=values.path, help="write the policy as CSV, for evaluate"
    )
    options.add_output(parser, "the policy and the cost-budget frontier")


def run(arguments: argparse.Namespace) -> None:
    """Solve the problem, and print what there is to know of it."""
    problem = options.problem(arguments.scenario, arguments)
    with progress_bar("solving", wanted=not arguments.json):
        obstacle = problem.obstacle()
        relaxed = problem.relax() if obstacle or not problem.hidden else None
    listed = (
        None
        if obstacle or not isinstance(problem, TabularProblem)
        else load_tabular(problem.listed())
    )
    if arguments.policy and listed is None:
        raise InputError(f"--policy needs an optimal table, and {obstacle or 'a network has none'}")
    if arguments.policy and arguments.policy.suffix.lower() != ".csv":
        raise InputError(f"the name of the file {arguments.policy} must end in .csv")
    if relaxed and obstacle:
        say(f"{obstacle}. This is the lower bound of relax")
        best = Solution(relaxed.cost, relaxed.resource, relaxed.multiplier, relaxed.cost, None)
        best = replace(best, resources=relaxed.resources, multipliers=relaxed.multipliers)
    else:
        best = _solved(problem, wants_bar=not arguments.json)
        if listed is not None:  # With hidden fields, this puts the table in place of an agent.
            table = best._tables()[1]
            best = with_tables(replace(best, policy=table), listed, table)
    if arguments.json:
        found = {key: getattr(best, key) for key in _FIGURES} if listed is None else asdict(best)
        if relaxed:
            found |= {"bound": relaxed.cost, "channel_price": relaxed.channel_price}
            found |= {"optimum_is_bound": bool(obstacle)}
        if problem.hidden:
            found |= {
                "optimum_if_seen": problem.optimum_if_seen(),
                "optimum_is_bound": bool(obstacle),
            }
        legend = listed.tables.legend() if listed else {}
        print_json({"scenario": arguments.scenario} | problem.summary() | legend | found)
    else:
        policies = [] if listed is None else _policy_texts(listed, best)
        figures = _figures_text(problem, best, relaxed)
        print(heading(arguments.scenario, problem.summary()), figures, *policies, sep="\n\n")
    if arguments.policy:
        write_atomically(arguments.policy, frame_as_csv(best.to_frame()))
    if arguments.plot:
        from goal_env.plots._figures import optimum_figure, relaxation_figure, save

        say(f"drawing {arguments.plot}")
        figure = (
            relaxation_figure(problem) if listed is None else optimum_figure(listed, best.policy)
        )
        save(figure, arguments.plot)


def _solved(problem: Problem, *, wants_bar: bool) -> Solution:
    with progress_bar("solving", wanted=wants_bar):
        best = problem.solve()
    if best.share_at_cap > _OFTEN_AT_CAP:
        warnings.warn(
            f"{best.share_at_cap:.2%} of slots are at the age's cap, which rewards giving up: "
            "unless the cap is meant to shape the answer, raise --age-cap",
            stacklevel=2,
        )
    return best


def _figures_text(problem: Problem, best: Solution, relaxed: Relaxation | None) -> str:
    figures = [
        ["optimal cost", "unknown" if best.policy is None else f"{best.cost:.10g}"],
        ["lower bound", f"{best.lower_bound:.10g}"],
    ]
    budgets, prices = by_name(problem.summary(), "budget"), best.multipliers
    unnamed = {} if best.resource is None else {"resource": best.resource}
    if not best.resources:
        budgets, prices = {"resource": problem.budget}, {"resource": best.multiplier or 0.0}
    for name, spent in (best.resources or unnamed).items():
        is_spare = prices.get(name) == 0 and budgets[name] is not None and not relaxed
        spare = " (more budget would buy nothing)" if is_spare else ""
        figures.append([name, f"{spent:.6g}{of_budget(budgets.get(name))}{spare}"])
    for name, price in prices.items():
        figures.append(
            [f"multiplier of {name}" if best.resources else "multiplier", f"{price:.6g}"]
        )
    if "age" in problem.summary():
        figures.append(["share at cap", f"{best.share_at_cap:.3g}"])
    if (if_seen := problem.optimum_if_seen()) is not None:
        figures.append(["optimum if seen", f"{if_seen:.10g}"])
    if relaxed and not problem.hidden:
        words = f"at a channel price of {relaxed.channel_price:.6g}"
        figures.append(["relaxation", f"{relaxed.cost:.10g}, {words}"])
    return table(figures[0], figures[1:], left=(0, 1))


def _policy_texts(problem: TabularProblem, best: Solution) -> list[str]:
    """Return a paragraph for the optimal table, or for each of a mixture's tables."""
    mixture = problem.tables.checked_tables(best.policy)
    texts = list(map(problem.tables.table_text, mixture.tables))
    if len(texts) == 1:
        return [f"Probability of each action:\n{texts[0]}"]
    return [
        "No single table is optimal. Draw one of these at the start, and keep it.",
        *(
            f"Probability of each action, in a share {weight:.6g} of runs:\n{text}"
            for weight, text in zip(mixture.weights, texts, strict=True)
        ),
    ]
