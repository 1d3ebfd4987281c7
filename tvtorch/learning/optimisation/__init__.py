"""What a fit minimises, and the optimiser that does it."""
