"""A network, whole: from `network.py`, its description, to `problem.py`, its `Problem`."""
