"""What all kinds of problem share. `problem.py` has the interface that each implements."""
