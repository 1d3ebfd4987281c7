"""Small materials, data sets and command lines that the tests of learning share."""

import os
import socket
import subprocess
import sys

import torch

from tvtorch import ConstantConductivity, ConstantViscosity, HeatCapacity, Material, NeoHookean, Prony
from tvtorch.materials.networks.network import Scales
from tvtorch.specimens.driver import simulated
from tvtorch.specimens.programme import planned, schedule

FOUR_MODES = ("uniaxial", "plane-strain", "equibiaxial", "shear")
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1"}

MATERIAL = """
[material]
elastic = { model = "neo-hookean", mu = 1.0, lambda = 3.0 }
coupling = { model = "thermal-expansion", c = 2.0, beta = 0.004, reference_temperature = 293.0 }
viscosity = { model = "constant", nu = 0.5 }
conductivity = { model = "constant", k = 1.0 }
"""
SPECIFICATION = f"""{MATERIAL}
[[tests]]
mode = ["uniaxial", "equibiaxial", "shear"]
stress = [-0.5, 1.0]
temperature = [270, 300, 330]
duration = 3
recovery = 2
rows = 11
"""
NETWORK = 'material.coupling={ model = "network" }'
RECIPE = f"""
[[data]]
file = "creep.csv"
{MATERIAL}
[fit]
learn = ["coupling"]
"""


def solid(elastic=None, coupling=None, viscosity=None):
    return Material(
        elastic or NeoHookean(1.0, 3.0),
        coupling or HeatCapacity(2.0),
        viscosity or ConstantViscosity(0.5),
        ConstantConductivity(1.0),
    )


def polymer(relaxation=None, elastic=None, coupling=None, viscosity=None):
    return Material(
        elastic or NeoHookean(1.0, 3.0),
        coupling or HeatCapacity(2.0),
        viscosity,
        ConstantConductivity(1.0),
        relaxation=relaxation or Prony([2.0, 1.0], [0.3, 4.0]),
    )


def plan(
    loads=(-0.5, 1.0),
    temperatures=(270, 300, 330),
    modes=FOUR_MODES,
    rows=13,
    control="stress",
    thermal="insulated",
):
    time, loading = schedule(3, 2, rows, 5)
    return [
        planned(
            f"{mode} {load} {theta}",
            mode,
            control,
            thermal,
            time=time,
            loading=loading,
            axial=load,
            shear=load if control == "stress" else load - 1,
            temperature=theta,
        )
        for mode in modes
        for load in loads
        for theta in temperatures
    ]


def records(material, **settings):
    return simulated(material, plan(**settings))


def scrambled(network, seed, size, scales=None):
    """The network with random weights of this size."""
    network.prepare(scales or Scales(), seed)
    generator = torch.Generator().manual_seed(seed)
    for weight in network.weights().values():
        weight.normal_(0, size, generator=generator)
    return network


def worst(scores):
    return max(score.worst for score in scores.values())


def on_two_processes(module, arguments):
    """Run a command under torchrun, on loopback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = ["--master-addr=127.0.0.1", f"--master-port={probe.getsockname()[1]}"]
    words = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", *address, "-m", module]
    subprocess.run([*words, *arguments], check=True, timeout=600, env=ONE_THREAD)
