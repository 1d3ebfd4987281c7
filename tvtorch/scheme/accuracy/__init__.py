"""Estimates of what a step gets wrong, for `time.tolerance` and for the warnings."""
