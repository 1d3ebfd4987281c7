"""Materials side by side, on tests and in a case. Nothing here knows how a fit works."""
