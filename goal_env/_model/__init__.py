"""A user's own model, whole: from `model.py`, its description, to `problem.py`, its `Problem`."""
