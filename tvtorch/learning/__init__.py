"""Fitting materials to homogeneous tests. Lightning is imported only once a fit runs."""
