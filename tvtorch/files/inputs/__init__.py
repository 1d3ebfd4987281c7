"""The TOML files that users write: cases, recipes, specifications and comparisons."""
