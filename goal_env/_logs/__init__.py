"""Reading logs, fitting a source to one, and replaying agents along one.

A *trace* is any recorded series: a log file, a data frame or a sequence. It is read in these steps:

1. `traces.py` and `tables.py` make it a `Table` of text cells. `layout.py` finds a file's header.
2. `values.py` reads one column as labels or numbers, and `stamps.py` finds the time stamps.
3. `timeline.py` and `slots.py` sort the rows, and mark the gaps.

`readings.py` runs those steps. `fitting.py` and `replay.py` use its result.
"""
