"""The exact solvers. Start at `solver.py`, which gives the notation and a map of the files."""
