"""Starting values for what a recipe leaves out, guessed from the data."""
