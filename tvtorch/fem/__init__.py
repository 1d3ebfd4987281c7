"""Meshes, Q1 elements, quadrature and assembly. Nothing here knows about materials."""
