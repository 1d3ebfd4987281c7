"""What is read from a solved step: outputs, fields and warnings."""
