from dataclasses import replace

import tvtorch as tv
from tests.learning.samples import plan, solid
from tvtorch.learning.training.fingerprint import fingerprint


def test_each_change_of_a_job_changes_its_fingerprint():
    tests, trained = plan(rows=3), [tv.CouplingNetwork(), tv.CouplingNetwork()]
    trained[0].trained = trained[1].trained = True
    trained[1].bias.add_(1e-9)
    couplings = [None, tv.HeatCapacity(3), tv.CouplingNetwork(), tv.CouplingNetwork(width=4), *trained]
    changes = [
        {"control": "stretch"},
        {"stress": tests[0].stress + 1e-9},
        {"lateral_stretch": tests[0].stretch},
    ]
    found = [fingerprint(solid(coupling=coupling), tests, {}) for coupling in couplings]
    found += [fingerprint(solid(), [replace(tests[0], **change), *tests[1:]], {}) for change in changes]
    found += [fingerprint(solid(), tests, {"seed": 1})]
    assert len(set(found)) == len(found)


def test_a_new_argument_at_its_default_changes_no_fingerprint():
    class Later(tv.HeatCapacity):
        def __init__(self, c, slope=0.0):
            super().__init__(c)
            self.declare(slope=slope)

    old, same, other = (
        fingerprint(solid(coupling=part), plan(rows=3), {})
        for part in (tv.HeatCapacity(2.0), Later(2.0), Later(2.0, 0.1))
    )
    assert old == same != other
