"""Saying so when the data cannot determine what is asked, or when a fit is poor."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from torch import Tensor

from tvtorch.learning.assessment.scores import Score
from tvtorch.learning.optimisation.unknowns import Unknowns, label, owner
from tvtorch.materials.elastic import TwoWell
from tvtorch.materials.material import Material
from tvtorch.materials.networks.coupling import CouplingNetwork
from tvtorch.materials.networks.network import Network
from tvtorch.specimens.specimen import Specimen

POOR = 0.05


def unseen(name: str, tests: Sequence[Specimen]) -> str | None:
    """Why the parameter `name` has no effect on the tests, if that is so."""
    kind = name.partition(".")[0]
    if kind in ("conductivity", "second_gradient"):
        return f"homogeneous tests have no gradients, so they cannot determine the {kind}"
    if name in ("coupling.c", "coupling.capacity") and all(test.thermal == "prescribed" for test in tests):
        return "no test is insulated, so the data cannot determine the heat capacity coupling.c"
    return None


def gaps(material: Material, names: Sequence[str], tests: Sequence[Specimen]) -> Iterator[str]:
    """What the choice of tests leaves open about the parameters `names`, whatever their values."""
    kinds = {name.partition(".")[0] for name in names}
    networks = {kind for kind in kinds if isinstance(getattr(material, kind), Network)}
    modes, coupling = {test.mode for test in tests}, material.coupling
    for reason in sorted({reason for name in names if (reason := unseen(name, tests))}):
        yield f"{reason}; it is left as it was, so give its value"
    if _one_temperature(tests):
        coupled = any(name.startswith("coupling.") and name != "coupling.c" for name in names)
        for kind in ["coupling"] * coupled + ["viscosity"] * ("viscosity" in networks):
            yield (
                f"all tests are at one temperature, {tests[0].temperature[0]:.4g} K, which cannot determine "
                f"how the {kind} varies with it; add tests at other temperatures"
            )
    if networks - {"viscosity"}:
        if len(modes) == 1:
            yield f"all tests are {tests[0].mode}, so in other kinds of deformation the network is a guess"
        if all(test.lateral_stretch is None for test in tests) and len(modes - {"shear"}) < 2:
            yield "without a lateral stretch, the data cannot determine the network's bulk modulus"
    if "coupling" in networks and isinstance(coupling, CouplingNetwork):
        if coupling.anisotropic and "tension-shear" not in modes:
            yield "the data cannot determine an anisotropic network without tests in mode tension-shear"
        if not coupling.anisotropic and isinstance(material.elastic, TwoWell):
            yield "an isotropic network cannot change the depth of two wells; set coupling.anisotropic = true"


def undetermined(unknowns: Unknowns, uncertainty: Tensor) -> Iterator[str]:
    """Name the analytic parameters whose standard deviation is over half their size."""
    relative = uncertainty / unknowns.x.detach().abs().where(~unknowns.logarithmic, 1)
    loose = [
        label(name)
        for name, spread in zip(unknowns.entries, relative.tolist(), strict=True)
        if not spread < 0.5 and not isinstance(owner(unknowns.material, name), Network)
    ]
    if loose:
        yield (
            f"the data cannot determine {', '.join(loose)}: values half as large, or half as large again, "
            "would fit as well; give known values and leave them out of learn, or add other tests"
        )


def shortfalls(scores: Mapping[str, Mapping[str, Score]]) -> Iterator[str]:
    """Name the errors that make a fit poor."""
    poor = [
        f"{group} {quantity.replace('_', ' ')} {score.rms:.1%}"
        for group, quantities in scores.items()
        for quantity, score in quantities.items()
        if score.systematic > POOR
    ]
    if poor:
        yield (
            f"the fit is poor, with rms errors over {POOR:.0%} of the range ({', '.join(poor)}). "
            "Check the units and the parts that are not learned. A Kelvin–Voigt solid has no "
            "instantaneous elasticity and no steady flow"
        )


def _one_temperature(tests: Sequence[Specimen]) -> bool:
    """Whether the temperatures that were set differ by no more than drift or noise would make them."""
    chosen = np.concatenate([t.temperature[: 1 if t.thermal == "insulated" else None] for t in tests])
    heating = max((np.ptp(t.temperature) for t in tests if t.thermal == "insulated"), default=0)
    return bool(np.ptp(chosen) < max(0.005 * chosen.max(), 0.1 * heating))
