"""The record of a test at small strain: oscillation, creep or relaxation."""

from dataclasses import dataclass

from tvtorch.specimens.specimen import Column


@dataclass(frozen=True, eq=False)
class SmallStrainTest:
    """One test, measured or simulated. Each column has shape (rows,), and each row stands by itself.

    It has `frequency` with `storage`, `loss` or both, or else `time` with `compliance` or `modulus`.

    Attributes:
        mode: "shear", where moduli are G, or "uniaxial", where they are E.
        temperature: Absolute, in kelvin.
        frequency: In Hz.
        time: In s, since the stress or the strain was put on.
        storage, loss, modulus: In Pa.
        compliance: In 1/Pa.
    """

    name: str
    mode: str
    temperature: Column
    frequency: Column | None = None
    storage: Column | None = None
    loss: Column | None = None
    time: Column | None = None
    compliance: Column | None = None
    modulus: Column | None = None
