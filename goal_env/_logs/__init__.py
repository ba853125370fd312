"""Reading logs, fitting a source to one, and replaying agents along one.

A *trace* is any recorded series: a log file, a data frame or a sequence. `readings.py` reads one
in these steps, and `fitting.py` and `replay.py` use the result:

1. `traces.py` makes it chunks of text cells.
2. `values.py` reads one column as labels or numbers, and `stamps.py` reads the time stamps.
3. `slots.py` sorts the rows, and marks the gaps.
"""
