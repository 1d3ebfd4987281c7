"""The fit as Lightning runs it, with its checkpoints."""
