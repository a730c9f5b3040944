"""Derivatives of a user's function: given, or from JAX or PyTorch."""
