"""Minimisers and linear algebra. Nothing here knows about finite elements."""
