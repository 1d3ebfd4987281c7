import pytest

from tvtorch import read_specimens
from tvtorch.errors import InputError, ModelWarning

pytestmark = pytest.mark.filterwarnings("error")

KEYS = {"stretch": {"column": 1}, "stress": {"column": 2}, "temperature": {"unit": "°C"}}
PATTERN = "{mode}/T{temperature}C_*_rate{rate}.txt"


@pytest.fixture
def folder(tmp_path):
    for name in ("Pure_Shear/T-5C_a_rate0,5", "uniaxial/T10C_b_rate0", "uniaxial/T5C_c_rate1e-2"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.txt").write_text("1, 0\n2, 5\n")
    return tmp_path


def test_names_give_the_mode_the_temperature_and_the_rate(folder):
    (folder / "uniaxial/._T5C_c_rate1.txt").write_bytes(bytes(9))
    tests = read_specimens(folder / PATTERN, **KEYS)
    assert [t.name for t in tests] == ["T-5C_a_rate0,5", "T5C_c_rate1e-2", "T10C_b_rate0"]
    assert [t.mode for t in tests] == ["plane-strain", "uniaxial", "uniaxial"]
    assert [t.temperature[0] for t in tests] == pytest.approx([268.15, 278.15, 283.15])
    assert [None if t.equilibrium else t.time[1] for t in tests] == [2, 100, None]


def test_a_file_whose_name_lacks_a_value_is_left_out_aloud(folder):
    (folder / "uniaxial/TroomC_d_rate1.txt").write_text("1, 0\n2, 5\n")
    with pytest.warns(ModelWarning, match="TroomC_d_rate1.txt is left out"):
        assert len(read_specimens(folder / PATTERN, **KEYS)) == 3


@pytest.mark.parametrize(
    ("pattern", "keys", "message"),
    [
        ("uniaxial/*.csv", {}, "no file matches. The folder .* holds T5C"),
        ("*/T{temprature}C*", {}, "Did you mean 'temperature'"),
        (PATTERN, {"rate": 1}, "rate is given twice"),
    ],
)
def test_refusals(folder, pattern, keys, message):
    with pytest.raises(InputError, match=message):
        read_specimens(folder / pattern, **KEYS | keys)
