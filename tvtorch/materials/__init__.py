"""Energies of C and θ. Nothing here knows about meshes or solvers."""
