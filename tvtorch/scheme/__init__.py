"""The mechanical step, the thermal step and the time loop. Nothing here knows about files."""
