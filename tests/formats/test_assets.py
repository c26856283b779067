import os
import sys
import unicodedata

import pytest

from taichi_render.formats.assets import find_asset


@pytest.fixture
def folder(tmp_path):
    for name in ("model/wood.png", "model/Maps/wood.png", "model/Maps/old oak.PNG", "up.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    return tmp_path / "model"


@pytest.mark.parametrize(
    ("reference", "found"),
    [
        ("wood.png", "model/wood.png"),
        (".\\Maps\\wood.png", "model/Maps/wood.png"),
        ("MAPS//Old Oak.png", "model/Maps/old oak.PNG"),
        ("..\\UP.png", "up.png"),
        ("C:\\Users\\ann\\maps\\wood.png", "model/Maps/wood.png"),
        ("C:wood.png", "model/wood.png"),
        ("/home/ann/other/wood.png", "model/wood.png"),
        ("../../ann/Maps/wood.png", "model/Maps/wood.png"),
        ("//Maps/wood.png", "model/Maps/wood.png"),
        ("file:///C:/Maps/old%20oak.PNG", "model/Maps/old oak.PNG"),
    ],
)
def test_found(folder, reference, found):
    assert find_asset(reference, folder).read_text() == found


@pytest.mark.parametrize(
    "reference",
    [
        "",
        ".",
        "Maps",
        "lost.png",
        "wood.png/x",
        "a\0.png",
        "x" * 300,
        "a/" * 9999,
        "data:/wood.png",
    ],
)
def test_not_found(folder, reference):
    assert find_asset(reference, folder) is None


def test_a_url_is_not_a_path(folder):
    assert find_asset("scheme://Maps/wood.png", folder) is None


def test_an_absolute_path_that_exists_is_used(folder):
    assert find_asset(str(folder.parent / "up.png"), folder) == folder.parent / "up.png"


@pytest.mark.parametrize(("on_disk", "in_file"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_unicode_normal_forms(tmp_path, on_disk, in_file):
    (tmp_path / unicodedata.normalize(on_disk, "grün.png")).write_text("it")
    assert find_asset(unicodedata.normalize(in_file, "GRÜN.png"), tmp_path).read_text() == "it"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep names in Unicode")
def test_a_name_on_disk_in_a_code_page(tmp_path):
    (tmp_path / os.fsdecode("grün.png".encode("cp1252"))).write_text("it")
    assert find_asset("grün.png", tmp_path).read_text() == "it"


def test_a_name_in_another_code_page(tmp_path):
    (tmp_path / "дуб.png").write_text("it")
    assert find_asset("дуб.png".encode("cp1251").decode("cp1252"), tmp_path).read_text() == "it"
