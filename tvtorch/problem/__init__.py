"""What to simulate: conditions, values and settings. Nothing here knows how a step is solved."""
