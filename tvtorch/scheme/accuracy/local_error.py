"""The error of one solved part of a step, from all its sources."""

import math
from collections.abc import Sequence

from torch import Tensor

from tvtorch.scheme.accuracy.lag import lag_error
from tvtorch.scheme.accuracy.relaxation import relaxation_error
from tvtorch.scheme.progress import Progress, Scales
from tvtorch.scheme.steps.loading import Loads
from tvtorch.scheme.steps.stepper import Moment, Solved, Stepper


class LocalError:
    """Errors in units of the `tolerance`, for a run that began at `start`."""

    def __init__(self, stepper: Stepper, start: Moment, tolerance: float) -> None:
        self._stepper, self._start, self.tolerance = stepper, start, tolerance

    def __call__(
        self, progress: Progress, step: Solved, time: float, loads: Loads, *, reported: bool
    ) -> tuple[float, Scales]:
        """The error of a part that goes on from `progress`, and the scales with its changes taken in."""
        stepper, scales = self._stepper, progress.scales
        warmed = (step.theta - self._start.theta).abs().max().item()
        # Changes within round-off of the body's size and temperature are no measure.
        scales = scales._replace(
            displacement=max(
                scales.displacement, step.x.abs().max().item(), 1e-10 * stepper.body.mesh.extent
            ),
            temperature=max(scales.temperature, warmed, 1e-10 * step.theta.max().item(), 1e-30),
            heat=max(scales.heat, (progress.readings[0] + step.thermal.dissipated).item()),
        )
        lag, scales = lag_error(stepper, step, loads, scales)
        relaxation, scales = relaxation_error(step, scales)
        times, xs, thetas = zip(*progress.past, strict=True)
        error = max(
            _backward_euler(times, xs, time, step.x, stepper.loading.displacements.free)
            / scales.displacement,
            _backward_euler(times, thetas, time, step.theta, step.thawed) / scales.temperature,
            relaxation,
            # The other errors add up over the parts, to about the root of the tolerance. The lag does not.
            lag if reported else lag * math.sqrt(self.tolerance),
        )
        return error / self.tolerance, scales


def _backward_euler(
    times: Sequence[float], fields: Sequence[Tensor], time: float, new: Tensor, free: Tensor
) -> float:
    """Its error τ²/2 |ẍ| in the `free` unknowns of a `new` field, after the earlier `fields`.

    It follows from how far the field lies off the line through the last two. A run starts from rest.
    """
    tau, earlier = time - times[0], times[0] - times[:2][-1]
    miss = new - (fields[0].lerp(fields[1], -tau / earlier) if earlier else fields[0])
    return (miss * free).abs().max().item() * tau / (2 * tau + earlier)
