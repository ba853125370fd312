"""Frames of results with chosen gaps."""

import numpy as np
import pandas as pd


def results(agent, gaps, steps=None, **columns):
    """`gaps` is indexed [task, seed]. NaN stands for a run over the budget, at a gap below 0."""
    rows = [
        {"scenario": f"t{task}", "budget": 0.1, "agent": agent, "seed": seed, "steps": steps}
        | {"gap": -0.5 if np.isnan(gap) else gap, "feasible": not np.isnan(gap)}
        | {"cost": 1.0, "resource": 0.1, "optimum": 1.0, **columns}
        for (task, seed), gap in np.ndenumerate(np.array(gaps, float))
    ]
    return pd.DataFrame(rows)
