"""A Gauss–Markov source on a grid, whose optimum converges as the grid gets finer.

The receiver's error e becomes 0.9 · e plus a standard normal noise. A sample clears it, and
otherwise the slot costs e².
"""

import numpy as np
from scipy.special import ndtr

import goal_env


def on_grid(points):
    """Each point stands for the errors that are nearest to it."""
    errors = np.linspace(-6, 6, points)
    edges = np.concatenate([[-np.inf], (errors[:-1] + errors[1:]) / 2, [np.inf]])
    kept = np.array([errors, 0 * errors])  # This is the error after waiting, and after sending.
    transition = np.diff(ndtr(edges - 0.9 * kept[..., None]))
    resource = np.tile([0.0, 1.0], (points, 1))
    return goal_env.Model.from_arrays(transition, kept.T**2, resource, budget=0.1)


for points in 13, 25, 49, 97, 193, 385:
    print(f"{points:3} points: {goal_env.solve(on_grid(points)).cost:.3f}")
