"""Many periods of a fast load: a few are solved, and what changes slowly jumps over the rest."""
