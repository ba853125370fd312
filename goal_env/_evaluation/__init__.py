"""Scoring any kind of agent against the optimum. Start at `evaluate.py`."""
