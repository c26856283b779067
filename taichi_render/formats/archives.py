"""Zip and gzip files, unpacked in memory and within limits."""

import copy
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

from taichi_render.errors import SceneError
from taichi_render.formats.text import read_bytes
from taichi_render.limits import MAX_PACKING_RATIO, MAX_UNPACKED_BYTES, SMALL_UNPACKED_BYTES

# What zipfile and gzip raise on bytes that are not what they expect.
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError,
)  # fmt: skip
_LEAVES_ARCHIVE = re.compile(r"^/|^[A-Za-z]:|(^|/)\.\.(/|$)")
_PIECE_BYTES = 1 << 24


class Archive:
    """A zip file. Making one checks every member's path and stated size, and unpacks nothing."""

    def __init__(self, path: Path) -> None:
        self.path, data = path, read_bytes(path)
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except _DAMAGE:
            raise SceneError(f"{path}: the file is cut short, or is not a zip archive") from None
        entries = [(entry.filename.replace("\\", "/"), entry) for entry in self._zip.infolist()]
        for name, entry in entries:
            self._check(name, entry)
        _check_size(str(path), sum(entry.file_size for _, entry in entries), len(data))
        self.members = {name: entry for name, entry in entries if not name.endswith("/")}
        """The files by their paths, in the archive's order."""

    def _check(self, name: str, entry: zipfile.ZipInfo) -> None:
        if _LEAVES_ARCHIVE.search(name):
            raise SceneError(f"{self.path}: the path {name!r} leads out of the archive")
        if entry.flag_bits & 1:
            raise SceneError(f"{self.path}: {name!r} is encrypted")
        # zipfile puts no bound on what the other methods unpack at a time.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise SceneError(f"{self.path}: {name!r} is packed by a method other than Deflate")
        if entry.compress_type == zipfile.ZIP_STORED and entry.compress_size > entry.file_size:
            raise self._overflow(name, entry)

    def read(self, name: str) -> bytes:
        """The contents of one of `members`."""
        entry = self.members[name]
        unbounded = copy.copy(entry)  # or zipfile would cut off a surplus in silence
        unbounded.file_size = 2 * MAX_UNPACKED_BYTES
        try:
            with self._zip.open(unbounded) as member:
                data = member.read(entry.file_size + 1)
        except _DAMAGE:
            raise SceneError(f"{self.path}: {name!r} is damaged or cut short") from None
        if len(data) > entry.file_size:
            raise self._overflow(name, entry)
        return data

    def _overflow(self, name: str, entry: zipfile.ZipInfo) -> SceneError:
        cause = f"unpacks to more than the {entry.file_size:,} bytes that the archive states"
        return SceneError(f"{self.path}: {name!r} {cause}")


def gunzip(data: bytes, name: str) -> bytes:
    """The contents of a gzip file. Data that is not gzipped comes back as it is."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while unpacked.tell() <= _allowance(len(data)) and (piece := stream.read(_PIECE_BYTES)):
                unpacked.write(piece)
    except _DAMAGE:
        raise SceneError(f"{name}: the gzip data is damaged or cut short") from None
    _check_size(name, unpacked.tell(), len(data))
    return unpacked.getvalue()


def _allowance(packed: int) -> int:
    return min(MAX_UNPACKED_BYTES, max(SMALL_UNPACKED_BYTES, MAX_PACKING_RATIO * packed))


def _check_size(name: str, unpacked: int, packed: int) -> None:
    if unpacked > _allowance(packed):
        raise SceneError(
            f"{name}: it unpacks to more than {_allowance(packed):,} bytes, "
            f"the limit for a file of {packed:,}"
        )
