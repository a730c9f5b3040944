"""A weighted sum of losses, and how solvers reach its parts."""
