"""Whether the steps were short enough for the heat and for the coupling.

Each step adds to a few sums, which cost little. Only if those raise a doubt is the most suspect step solved
again at the end, to see how wrong it really is.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.errors import SolveError
from tvtorch.scheme.accuracy.lag import lag_error
from tvtorch.scheme.march import March
from tvtorch.scheme.progress import Progress, Scales, as_tensors, under_prefix, with_prefix
from tvtorch.scheme.readings.warnings import warn
from tvtorch.scheme.steps.body import name_branches, named_branches
from tvtorch.scheme.steps.stepper import Moment, Solved, StepFailed

# An error deserves a warning above this part of the result.
_MUCH = 0.3
# The estimate of the lag is sharper, and its error is in the displacements themselves.
_MUCH_LAG = 0.15
# A viscosity that dissipates less than this part of the stored energy is only a token.
_TOKEN = 1e-4


class Tally(NamedTuple):
    """Sums and greatest values over the steps, in J and K."""

    false_heat: float = 0.0  # ∫ |A − A_secant|
    exchanged: float = 0.0  # heat that came in or went out
    doubtful: float = 0.0  # dissipated heat, weighted by how abruptly the velocity changed
    mean_warmed: float = 0.0
    warmed: float = 0.0
    moved: float = 0.0
    stored: float = 0.0


class Suspect(NamedTuple):
    """A step that can be solved again, the heat that it dissipated, and a `score` of how suspect it is."""

    start: Moment
    branches: Sequence[Tensor]
    end: float
    heat: float
    score: float


class Audit:
    """`most_strained` is the displacement (N, d) that stored the most energy."""

    def __init__(self, march: March) -> None:
        self._march, self._tally = march, Tally()
        self._suspects: dict[str, Suspect] = {}
        self._energy = march.outputs.names.index("mechanical_energy")
        self.most_strained = march.start.state.u

    @torch.no_grad()
    def record(self, before: Progress, after: Progress, step: Solved) -> None:
        tally, start, (last, *earlier) = self._tally, self._march.start, before.past
        tau, change = step.thermal.tau, step.x - last.x
        usual = (last.x - earlier[0].x) * (tau / (last.time - earlier[0].time)) if earlier else 0 * change
        warming = (step.theta - start.state.theta).abs()
        motion = [torch.dist(change, usual), change.norm(), usual.norm(), step.x.abs().max()]
        kink, speed, earlier_speed, moved = torch.stack(motion).tolist()
        jump, warmed, mean_warmed, heat, false, inflow, stored = torch.stack([
            (step.theta - last.theta).abs().mean(), warming.max(), warming.mean(),
            step.thermal.dissipated, step.thermal.false_heat, (after.readings[2] - before.readings[2]).abs(),
            (after.readings[self._energy] - start.readings[self._energy]).abs(),
        ]).tolist()  # fmt: skip
        doubtful = heat * min(1, kink / max(speed, earlier_speed, 1e-6 * moved, 1e-300)) ** 2
        for name, score in (("heat", doubtful), ("lag", jump)):
            if score > (self._suspects[name].score if name in self._suspects else 0):
                self._suspects[name] = Suspect(last, before.state.branches, after.time, heat, score)
        if stored >= tally.stored:
            self.most_strained = after.state.u
        sums = tally.false_heat + false, tally.exchanged + inflow, tally.doubtful + doubtful
        self._tally = Tally(*sums, *map(max, tally[3:], (mean_warmed, warmed, moved, stored)))

    @torch.no_grad()
    def warn(self, end: Progress, remedy: str | None, repeats: float = 1.0) -> None:
        """`remedy` says how to shorten the steps, unless their error was under control already.

        Each step that was recorded stands for `repeats` of them.
        """
        tally, state, dissipated = self._tally, end.state, end.readings[0].item()
        capacity = sum(
            (block.material.heat_capacity(deformation.C, theta) * block.cells.weights).sum().item()
            for block, deformation, theta in zip(
                self._march.body.blocks, state.deformations, state.temperatures, strict=True
            )
        )
        round_off, warmth = 1e-11 * state.theta.max().item(), capacity * tally.mean_warmed
        true = max(dissipated, warmth, repeats * tally.exchanged, capacity * round_off)
        if (false := repeats * tally.false_heat) > _MUCH * true:
            return warn(
                f"the energy balance is off: the tangent adiabatic term made {false:.3g} of false heat, "
                f"beside {dissipated:.3g} that was dissipated, so temperatures are wrong. "
                f'Set time.adiabatic = "secant", or {remedy or "lower time.tolerance"}'
            )
        if not remedy:
            return
        try:
            if dissipated > max(_TOKEN * tally.stored, capacity * round_off):
                self._check_heat(max(dissipated, warmth / 10) / repeats, remedy)
            if tally.warmed > 1e6 * round_off:
                self._check_lag(remedy)
        except (SolveError, StepFailed):
            return  # The run itself went well, and is not to fail for the sake of a second opinion.

    def _check_heat(self, scale: float, remedy: str) -> None:
        if self._tally.doubtful < _MUCH / 2 * scale:
            return
        suspect = self._suspects["heat"]
        progress, start = self._before(suspect), suspect.start.time
        for time in ((start + suspect.end) / 2, suspect.end):
            progress = self._march.cover(progress, time, lambda *_: None)
        heat = progress.readings[0].item()
        # Halving removes about half of the error.
        if 2 * abs(heat - suspect.heat) / suspect.score * self._tally.doubtful > _MUCH * scale:
            warn(
                f"the steps are too long for the heat in the energy balance: the one to "
                f"t = {suspect.end:g} dissipates {suspect.heat:.3g}, but {heat:.3g} if it is halved. So "
                f"dissipated_energy and the warming that it causes are inaccurate; {remedy}"
            )

    def _check_lag(self, remedy: str) -> None:
        march, tally, suspect = self._march, self._tally, self._suspects.get("lag")
        if suspect is None or suspect.score < _MUCH_LAG / 2 * tally.mean_warmed:
            return
        loads = march.loading.over(suspect.start.time, suspect.end)
        step = march.solve(self._before(suspect), suspect.end, loads)
        scales = Scales(max(tally.moved, 1e-10 * march.body.mesh.extent), tally.warmed)
        if (error := lag_error(march.stepper, step, loads, scales)[0]) > _MUCH_LAG:
            change = (step.theta - suspect.start.theta).abs().max()
            warn(
                f"the temperature changes by {change:.3g} K in the step to t = {suspect.end:g}, and "
                "the deformation lags a step behind it, so displacements or forces at that time are off by "
                f"about {min(error, 1):.0%}; {remedy}"
            )

    def _before(self, suspect: Suspect) -> Progress:
        start, (_, x, theta) = self._march.start, suspect.start
        state = self._march.body.state(x.view_as(start.u), theta, suspect.branches)
        return Progress(
            state.u, theta, state.branches, 0 * start.readings, (suspect.start,), start.before, state
        )

    def snapshot(self) -> dict[str, Tensor]:
        saved = as_tensors(tally=self._tally) | {"most_strained": self.most_strained}
        for name, ((time, x, theta), branches, *numbers) in self._suspects.items():
            fields = {"x": x, "theta": theta} | name_branches("branches", branches)
            saved |= with_prefix(name, fields | as_tensors(numbers=[time, *numbers]))
        return saved

    def restore(self, saved: Mapping[str, Tensor]) -> None:
        """A checkpoint of version 1 has nothing, and then only the steps to come are judged."""
        if not saved:
            return
        self._tally, self.most_strained = Tally(*saved["tally"].tolist()), saved["most_strained"]
        for name in ("heat", "lag"):
            if own := under_prefix(name, saved):
                time, *numbers = own["numbers"].tolist()
                branches = named_branches("branches", own, self._march.start.branches)
                self._suspects[name] = Suspect(Moment(time, own["x"], own["theta"]), branches, *numbers)
