"""Materials in TOML and in files of their own."""
