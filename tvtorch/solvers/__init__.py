"""Minimisers and sparse linear algebra. Nothing here knows about finite elements."""
