"""A whole study: a policy's map and thresholds, cost against a parameter, and a LaTeX table."""

from typing import NamedTuple

import goal_env
from goal_env import baselines, plots


class State(NamedTuple):
    age: int
    energy: int


def harvesting(harvest, success=0.7, cap=None):
    """A sensor that sends from a battery of 4 units, and gains one with this probability."""

    def with_cap(cap):
        def slot(state, send):
            for age, p in (1, success * send), (min(state.age + 1, cap), 1 - success * send):
                for gained, q in (1, harvest), (0, 1 - harvest):
                    yield p * q, State(age, min(state.energy - send + gained, 4)), age, send

        return goal_env.Model(
            slot, [State(1, 0)], ["wait", "send"], allowed=lambda state, send: state.energy >= send
        )

    # A low cap on the age would lower the optimum.
    return with_cap(cap) if cap else goal_env.choose_cap(with_cap)


if __name__ == "__main__":
    model = harvesting(0.2)
    best = goal_env.solve(model)
    plots.plot_policy(best.policy, model, x="age", y="energy").figure.savefig("map.png", dpi=200)
    print(best.thresholds("age"))

    agents = {
        "threshold": lambda model: baselines.Threshold(model, "age"),
        "product": lambda model: lambda seen: seen["age"] * seen["energy"] >= 8,
        "dpp": "dpp",
    }
    rows = goal_env.benchmark(goal_env.grid(harvesting, harvest=[0.1, 0.15, 0.2, 0.3]), agents)
    plots.plot_sweep(rows, x="harvest").figure.savefig("cost.png", dpi=200)
    table = rows[rows.feasible].pivot(index="harvest", columns="agent", values="gap") * 100
    print(table.rename(index=str).to_latex(float_format="%.1f", na_rep="--", escape=True))
