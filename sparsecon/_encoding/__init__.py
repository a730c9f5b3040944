"""Least squares for many signals on one dictionary, each with a support of its own."""
