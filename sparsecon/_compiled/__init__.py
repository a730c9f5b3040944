"""Numba machinery, and the numerical kernels that losses and solvers share."""
