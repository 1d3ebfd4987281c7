"""Sparse linear solvers."""
