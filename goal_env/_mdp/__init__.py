"""Constrained Markov decision processes with the long-run average cost. Nothing here knows a link.

With S states, A actions and R resources, the problem is

    minimise  lim E[c(s, a)]   subject to   lim E[u_r(s, a)] ≤ budget_r  for each resource r.

By duality its optimum is the greatest over the prices λ ≥ 0 of g(λ) − λ · budgets, where g(λ) is
the least average of c + λ · u (Altman, Constrained Markov Decision Processes, 1999, chapter 4).

    cost        a policy's long-run mean cost per slot, a number
    spent       its long-run mean of each resource, [R]
    prices      the Lagrange multipliers λ, [R]
    gain        cost + prices · spent, the average that is minimised at fixed prices
    values      V, the relative values (the bias) of a policy, [S]
    advantages  Q − V = c + λ · u + P·V − V, [A, S]
    T           the Bellman operator. No policy's gain is below the least entry of TV − V
    stationary  the long-run share of slots in each state, [S]

`process.py` has the interface, and `iteration.py` optimises at fixed prices. `multichain.py` is the
way in: it gives one budget to `prices.py`, and several to `budgets.py`, which uses the column
generation of `columns.py`. So does `relaxation.py`, for limits that many processes share.
`blend.py` makes one policy of a mix, and `indices.py` has Whittle's index. Every answer is held to
its own lower bound.
"""
