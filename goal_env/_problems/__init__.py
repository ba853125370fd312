"""The one interface that environments, scores, learners and the benchmark are written against.

`base.py` defines it, and there is a file for each kind of problem. `load.py` picks the kind.
"""
