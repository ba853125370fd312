"""Draw the optimal cost against the budget for the three ages, on the paper's slow source."""

import argparse

from matplotlib import pyplot

import goal_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", default="three_ages.png")
out = parser.parse_known_args()[0].out

figure, ax = pyplot.subplots(figsize=(5, 3.2), layout="constrained")
budgets = [k / 200 for k in range(4, 81)]
for kind, dashes in (("information", "-"), ("incorrect", "--"), ("consecutive", ":")):
    curve = goal_env.frontier(goal_env.load_scenario("slow", age=goal_env.Age(kind, cap=100)))
    ax.plot(budgets, [curve.cost_at(budget) for budget in budgets], dashes, label=kind)
    print(f"{kind}: cost {curve.cost_at(0.1):.3f} at a budget of 0.1")

ax.set(xlabel="budget", ylabel="optimal cost", yscale="log")
ax.legend(title="age")
figure.savefig(out, dpi=150)
