"""Small networks that are physical whatever their weights."""
