import errno
import os

import pytest

from tvtorch.errors import InputError, ModelWarning
from tvtorch.files import text
from tvtorch.files.schema import read_toml
from tvtorch.files.text import encoding_hint, read_text, write_csv


@pytest.fixture
def held(tmp_path, monkeypatch):
    """A file that cannot be replaced for so many seconds, as on Windows while another program reads it."""

    def hold(seconds):
        waited, replace = [], os.replace

        def refusing(source, target):
            if sum(waited) < seconds:
                raise PermissionError(errno.EACCES, "Access is denied", str(source))
            replace(source, target)

        monkeypatch.setattr(text.time, "sleep", waited.append)
        monkeypatch.setattr(os, "replace", refusing)
        (tmp_path / "a.csv").write_text("old")
        return tmp_path / "a.csv"

    return hold


def test_a_writer_waits_for_a_scanner_to_let_go(held):
    path = held(2)
    write_csv(path, ["new"], [])
    assert path.read_text() == "new\n"


def test_a_file_that_stays_open_is_named_and_kept(held):
    path = held(1e9)
    with pytest.raises(PermissionError, match="close it") as raised:
        write_csv(path, ["new"], [])
    assert (raised.value.filename, path.read_text()) == (str(path), "old")
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("表", "cp932"),
        ("ゴムの試験", "cp932"),
        ("25℃", "cp932"),
        ("it’s Müller’s", "cp1252"),
        ("Время теста", "cp1251"),
        ("温度试验", "gbk"),
    ],
)
def test_shift_jis_is_told_from_other_code_pages(tmp_path, words, encoding):
    path = tmp_path / "case.toml"
    path.write_bytes(f'name = "{words}"'.encode(encoding))
    with pytest.warns(ModelWarning, match="not UTF-8") as given:
        read_text(path)
    assert "encoding is not UTF-8" in encoding_hint(path)
    assert {"Shift-JIS" in said for said in (encoding_hint(path), str(given[0].message))} == {
        encoding == "cp932"
    }
    path.write_text(words, encoding="utf-8")
    assert encoding_hint(path) == ""


def test_a_shift_jis_case_is_blamed_on_its_encoding(tmp_path):
    # The second byte of this character is a backslash.
    (tmp_path / "case.toml").write_bytes('[[probe]]\nname = "表面"\n'.encode("cp932"))
    with pytest.raises(InputError, match=r"seems to be Shift-JIS; save it as UTF-8$"):
        read_toml(tmp_path / "case.toml")
