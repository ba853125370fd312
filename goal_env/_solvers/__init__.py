"""Exact answers: the optimum, the frontier, and long-run averages of a policy."""
