"""Finite-strain thermoviscoelasticity with learnable materials."""
