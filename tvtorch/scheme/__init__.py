"""The staggered scheme: the mechanical step, the thermal step and the time loop."""
