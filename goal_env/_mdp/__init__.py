"""Constrained Markov decision processes with the long-run average cost. Nothing here knows a link.

All the solvers use this notation:

    cost       a policy's long-run mean cost per slot
    spent      its long-run mean of each resource
    prices     the Lagrange multipliers, one for each resource
    gain       cost + prices · spent, the average that is minimised at fixed prices
    V          the relative values (the bias) of a policy
    advantage  Q − V: an action's cost and price, plus the mean change in V that it brings
    T          the Bellman operator. No policy's gain is below the least entry of TV − V
    slots      the long-run share of slots spent in each state

`process.py` has the protocol, and `iteration.py` optimises at fixed prices. `prices.py` finds the
price at which one budget binds, and `columns.py` those of several limits: a process's own in
`budgets.py`, and those that many share in `relaxation.py`. `blend.py` makes one policy of a mix,
and `indices.py` has Whittle's index. Every answer is held to its own lower bound.
"""
