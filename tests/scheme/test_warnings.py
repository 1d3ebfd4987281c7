import warnings

import pytest

import tvtorch as tv
from tests.bodies import cantilever, material


def warnings_of(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run()
    return [str(warning.message) for warning in caught if warning.category is tv.ModelWarning]


@pytest.mark.parametrize("name", ["creep", "rotation", "shape-memory"])
def test_built_in_cases_run_without_warnings(name):
    assert warnings_of(tv.read_case(name).solve) == []


def test_the_tangent_form_is_warned_of_where_it_spikes():
    (message,) = warnings_of(
        tv.read_case("shape-memory", ["time.adiabatic=tangent", "mesh.cells=[40,4]"]).solve
    )
    assert "time.step" in message
    assert '"secant"' in message


def test_a_step_much_longer_than_the_creep_is_warned_of():
    (message,) = warnings_of(tv.read_case("creep", ["time.step=2", "mesh.cells=[8,2]"]).solve)
    assert "energy balance" in message


@pytest.mark.parametrize(
    ("lam", "element", "count"), [(1e3, "standard", 1), (1e3, "locking-free", 0), (10, "standard", 0)]
)
def test_locking_is_warned_of(lam, element, count):
    problem = cantilever(2, material(elastic=tv.NeoHookean(1, lam)))
    found = warnings_of(lambda: tv.Simulation(problem, tv.Time(1, 1), tv.Solver(element=element)))
    assert ["locking-free" in message for message in found] == [True] * count


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(
    ("stretch", "temperature", "left"),
    [
        ((0.5, 2), (250, 350), []),
        ((0.5, 1.02), (250, 350), ["stretch"]),
        ((0.5, 2), (250, 293), ["temperature"]),
    ],
)
def test_leaving_the_range_of_the_data_is_warned_of_once(d, stretch, temperature, left):
    body = material()
    body.data_range = {"stretch": stretch, "temperature": temperature}
    found = [m for m in warnings_of(lambda: tv.solve(cantilever(d, body), tv.Time(1, 0.1))) if "fitted" in m]
    assert [word for message in found for word in ("stretch", "temperature") if word in message] == left
