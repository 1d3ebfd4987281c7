"""Files from test machines: separators, units, columns and thinning. Nothing here knows about materials."""
