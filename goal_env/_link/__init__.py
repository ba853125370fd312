"""A single link, whole: from `scenario.py`, its description, to `problem.py`, its `Problem`."""
