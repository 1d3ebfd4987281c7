"""The mechanical and the thermal step."""
