"""Dropping the branches that a fit can do without."""

import math

import torch
from torch import Tensor, nn

from tvtorch.learning.optimisation.levenberg_marquardt import LevenbergMarquardt
from tvtorch.learning.optimisation.objective import Objective
from tvtorch.learning.optimisation.unknowns import Unknowns
from tvtorch.materials.networks.relaxation import RelaxationNetwork
from tvtorch.materials.relaxation import Prony

# The logarithm of the modulus of a branch that is switched off.
_OFF = -200.0
# Times whose logarithms are closer than this are one and the same to any data.
_TWINS = 0.05
# All dropped branches together may raise the mean square error by this share, and by the square of this.
_SHARE, _NEGLIGIBLE = 0.03, 1e-4
# A branch that only follows noise lowers the sum of squared errors by up to this many variances,
# and each further one by about one more.
_CHANCE = 8
_REPAIRS, _POLISH, _FAILURES = 8, 30, 2


def idle(unknowns: Unknowns) -> Tensor:
    """(branches,) which ones are switched off. Empty unless their moduli are fitted."""
    return unknowns.x.detach()[unknowns.named("relaxation.moduli")] < _OFF / 2


def merge_twins(objective: Objective) -> None:
    """Join two branches that have met. They would swap places at every step, and hold up all the others."""
    unknowns = objective.unknowns
    moduli, times = (unknowns.named(f"relaxation.{name}").nonzero()[:, 0] for name in ("moduli", "times"))
    if type(unknowns.material.relaxation) is not Prony or not len(moduli) == len(times) > 1:
        return
    x, present = unknowns.x.detach().clone(), ~idle(unknowns)
    pairs = torch.stack([moduli, times], 1)[present]
    pairs = pairs[x[pairs[:, 1]].argsort()]
    for first in (x[pairs[:, 1]].diff() < _TWINS).nonzero()[:1, 0].tolist():
        moduli, times = pairs[first : first + 2].T
        x[times[0]], x[moduli[0]] = x[moduli].softmax(0) @ x[times], x[moduli].logsumexp(0)
        _switch_off(unknowns, x, int(moduli[1]))
        objective.follow()


def switch_off_idle(objective: Objective) -> None:
    """Switch off one branch after another, for as long as the others can make up for it."""
    unknowns = objective.unknowns
    candidates, failures = unknowns.named("relaxation.moduli") & (unknowns.x.detach() > _OFF / 2), 0
    if type(unknowns.material.relaxation) not in (Prony, RelaxationNetwork) or not candidates.any():
        return
    variance = objective.error() ** 2 / objective.measurements
    limit = (1 + _SHARE) * objective.error() ** 2 + _CHANCE * variance + _NEGLIGIBLE**2
    while (~idle(unknowns)).sum() > 1 and candidates.any() and failures < _FAILURES:
        start, precision = unknowns.x.detach().clone(), unknowns.precision.clone()
        entry, step, cost = _cheapest(objective, candidates)
        if not objective.error() ** 2 + cost / 4 < limit:
            break
        candidates[entry] = False
        _switch_off(unknowns, unknowns.moved(start, step), entry)
        if _repaired(objective, limit):
            limit += variance
        else:
            failures += 1
            unknowns.precision.copy_(precision)
            unknowns.assign(start)
            objective.follow()
    if not unknowns.weight.any() and (idle(unknowns).any() or objective.error() < _NEGLIGIBLE):
        optimiser = LevenbergMarquardt(unknowns)
        for _ in range(_POLISH):
            merge_twins(objective)
            optimiser.step(objective=objective)
            if optimiser.gain < 1e-3 or objective.error() < 1e-10:
                break


def drop_idle(unknowns: Unknowns) -> None:
    """Take the branches that are switched off out of the material. The `unknowns` no longer fit it then."""
    kept, relaxation = ~idle(unknowns), unknowns.material.relaxation
    if relaxation is None or kept.all():
        return
    relaxation.declare(**{name: getattr(relaxation, name)[kept].tolist() for name in relaxation.lists})
    for name, weights in relaxation.weights().items() if isinstance(relaxation, RelaxationNetwork) else ():
        relaxation.register_parameter(name, nn.Parameter(weights[..., kept], requires_grad=False))


def _switch_off(unknowns: Unknowns, x: Tensor, entry: int) -> None:
    x[entry], unknowns.precision[entry] = _OFF, 0
    unknowns.assign(x)


def _cheapest(objective: Objective, candidates: Tensor) -> tuple[int, Tensor, float]:
    """The modulus that the Gauss–Newton model misses least, the step that removes it, and its cost."""
    unknowns = objective.unknowns
    curvature = objective.model(_NEGLIGIBLE).curvature
    # The damping keeps the step within the reach of the model. Weights stay as training left them.
    curvature = curvature + (objective.strength * unknowns.logarithmic).diag()
    scale = curvature.diagonal().rsqrt().nan_to_num(0, 0) * ~unknowns.weight
    regular = curvature * scale * scale[:, None] + torch.full_like(scale, 1e-13).diag()
    inverse = torch.linalg.inv_ex(regular).inverse * scale * scale[:, None]
    entry = int(inverse.diagonal().where(candidates, -math.inf).argmax())
    return entry, -inverse[entry] / inverse[entry, entry], 1 / inverse[entry, entry].item()


def _repaired(objective: Objective, limit: float) -> bool:
    """Whether a few steps bring the mean square error under the `limit`."""
    if math.isinf(objective.follow()):
        return False
    optimiser = LevenbergMarquardt(objective.unknowns, ~objective.unknowns.weight)
    for _ in range(_REPAIRS):
        if objective.error() ** 2 <= limit or optimiser.gain < 1e-3:
            break
        optimiser.step(objective=objective)
    return objective.error() ** 2 <= limit
