"""The earlier home of `draw_curves`."""

from tvtorch.plots.curves import draw_curves as draw_curves
