"""Homogeneous tests: what they record, and the scheme at a single material point."""
