"""Zip and gzip files that are damaged, or that would unpack to too much."""

import gzip
import struct
import zipfile

import pytest
from support.threemf import zipped

from taichi_render.errors import SceneError
from taichi_render.formats import archives
from taichi_render.formats.archives import Archive, gunzip


@pytest.fixture
def opened(tmp_path):
    def opened(data):
        (tmp_path / "a.zip").write_bytes(data)
        return Archive(tmp_path / "a.zip")

    return opened


def stating(size, method=zipfile.ZIP_DEFLATED):
    """An archive whose directory gives this size for a member of 10,000 bytes."""
    data = bytearray(zipped({"a": bytes(10_000)}, method))
    struct.pack_into("<I", data, data.rindex(b"PK\1\2") + 24, size)
    return data


def test_members_are_read_by_their_paths(opened):
    archive = opened(zipped({"a/": "", "a/b..c": "one", "a\\d": "two"}))
    assert {name: archive.read(name) for name in archive.members} == {
        "a/b..c": b"one",
        "a/d": b"two",
    }


@pytest.mark.parametrize("name", ["../a", "a/../../b", "/a", "C:/a", "..\\a", "\\\\host\\a"])
def test_a_path_out_of_the_archive_is_refused(opened, name):
    with pytest.raises(SceneError, match=r"a\.zip: the path .* leads out of the archive"):
        opened(zipped({name: ""}))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (stating(10), "'a' unpacks to more than the 10 bytes"),
        (stating(9_999), "'a' unpacks to more than the 9,999 bytes"),
        (stating(10, zipfile.ZIP_STORED), "'a' unpacks to more than the 10 bytes"),
        (stating(1 << 31), "it unpacks to more than 67,108,864 bytes"),
        (zipped({"a": "a"}, zipfile.ZIP_BZIP2), "other than Deflate"),
        (zipped({"a": "one"}, zipfile.ZIP_STORED).replace(b"one", b"two"), "'a' is damaged"),
        (zipped({"a": "a"})[:-9], "cut short"),
    ],
    ids=["far more", "a byte more", "stored", "limit", "method", "checksum", "cut"],
)
def test_bad_archives(opened, data, message):
    with pytest.raises(SceneError, match=message):
        opened(data).read("a")


def test_gunzip(monkeypatch):
    assert gunzip(gzip.compress(b"p") + gzip.compress(b"ly"), "a") == gunzip(b"ply", "a") == b"ply"
    with pytest.raises(SceneError, match="a: the gzip data is damaged or cut short"):
        gunzip(gzip.compress(b"ply")[:-3], "a")
    monkeypatch.setattr(archives, "SMALL_UNPACKED_BYTES", 1000)
    with pytest.raises(SceneError, match="a: it unpacks to more than"):
        gunzip(gzip.compress(bytes(1 << 20)), "a")
