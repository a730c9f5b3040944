"""Planning where not every support is feasible. It is compiled only for such sets.

The local search, its restarts and its refits are the usual ones. But a score can no longer be
trusted to find the best move, so the moves that score best are made on a copy of the tableau.
"""
