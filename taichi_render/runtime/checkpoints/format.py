"""The checkpoint file: an .npz of plain arrays and a JSON header, as docs/long-renders.md defines.

Every later release must read version 1. It may add members and header keys, which are ignored
here; a change that this code would misread needs a new version.
"""

import json
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from pydantic import BaseModel, Field, NonNegativeInt, ValidationError

from taichi_render.errors import SceneError
from taichi_render.imaging.atomic import atomic_write, check_writable
from taichi_render.limits import MAX_PICTURE_PIXELS
from taichi_render.runtime.checkpoints.fingerprint import Fingerprint
from taichi_render.runtime.film.convergence import Convergence, NoiseTarget
from taichi_render.runtime.film.ledger import Ledger, SampleRange, Stream
from taichi_render.runtime.film.sums import ARRAYS, Sums

T = TypeVar("T")

FORMAT = "taichi-render checkpoint"
VERSION = 1
SUFFIX = ".npz"

_TYPES = {"color": "<f8", "alpha": "<f8", "squares": "<f8", "counts": "<i8", "stopped": "|b1"}
_LONGEST_HEADER = 1 << 24
# What zipfile, NumPy and json raise on bytes that are not what they expect.
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, OverflowError,
)  # fmt: skip

_Index = Annotated[int, Field(ge=0, le=1 << 32)]
_Stops = Annotated[float, Field(ge=-64, le=64)]


class Display(BaseModel, frozen=True):
    """What is needed to save the picture without its scene."""

    tonemap: str
    exposure: _Stops
    transparent: bool
    has_layers: bool
    metadata: dict[str, str]


class _Adaptive(BaseModel):
    level: Annotated[float, Field(gt=0)]
    exposure: _Stops
    position: _Index


class _Header(BaseModel):
    format: str = FORMAT
    version: int = VERSION
    fingerprint: Fingerprint
    width: Annotated[int, Field(ge=1)]
    height: Annotated[int, Field(ge=1)]
    ranges: list[tuple[_Index, _Index, _Index]]
    stream: tuple[_Index, int] | None
    adaptive: _Adaptive | None
    discarded: NonNegativeInt
    discarded_example: tuple[int, int, int] | None
    display: Display


@dataclass(frozen=True, eq=False)
class Checkpoint:
    fingerprint: Fingerprint
    sums: Sums
    ledger: Ledger
    convergence: Convergence | None
    display: Display


def check_destination(path: Path) -> None:
    """Raise `SceneError` now if a checkpoint could not be saved there."""
    if path.suffix.lower() != SUFFIX:
        raise SceneError(f"cannot write {path}: a checkpoint's name must end in {SUFFIX}")
    check_writable(path)


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Atomically: whatever happens, the file is the old checkpoint or the new one."""
    sums, convergence, adaptive = checkpoint.sums, checkpoint.convergence, None
    arrays = {name: getattr(sums, name) for name in ARRAYS}
    if convergence is not None:
        arrays["stopped"], target = convergence.stopped, convergence.target
        adaptive = _Adaptive(
            level=target.level, exposure=target.exposure, position=convergence.position
        )
    header = _Header(
        fingerprint=checkpoint.fingerprint,
        width=sums.counts.shape[1],
        height=sums.counts.shape[0],
        ranges=[*checkpoint.ledger.ranges],
        stream=checkpoint.ledger.stream,
        adaptive=adaptive,
        discarded=sums.discarded,
        discarded_example=sums.discarded_example,
        display=checkpoint.display,
    )
    # Not np.savez, which needs every array converted at once. Noise does not compress.
    with atomic_write(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        _write_member(archive, "header", np.array(json.dumps(header.model_dump()).encode()))
        for name, array in arrays.items():
            _write_member(archive, name, np.ascontiguousarray(array, _TYPES[name]))


def _write_member(archive: zipfile.ZipFile, name: str, array: NDArray[Any]) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        npy.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_checkpoint(path: Path) -> Checkpoint:
    return _opened(path, _read)


def read_fingerprint(path: Path) -> Fingerprint:
    return _opened(path, _read_header).fingerprint


def _opened(path: Path, read: Callable[[zipfile.ZipFile, Path], T]) -> T:
    try:
        if path.exists() and not path.is_file():  # a pipe might never end
            raise OSError("it is not a file")
        with zipfile.ZipFile(path) as archive:
            return read(archive, path)
    except SceneError:
        raise
    except OSError as error:
        raise SceneError(f"cannot read {path}: {error.strerror or error}") from None
    except ValidationError as error:
        cause = f"the header's '{'.'.join(map(str, error.errors()[0]['loc']))}' is not valid"
    except _DAMAGE as error:
        cause = str(error.args[0] if error.args else "it ends early")[:100]
    raise SceneError(f"{path}: this is not a checkpoint, or it is damaged ({cause})")


def _read(archive: zipfile.ZipFile, path: Path) -> Checkpoint:
    header = _read_header(archive, path)
    size = header.height, header.width
    arrays = {
        name: _read_member(archive, name, _TYPES[name], (*size, 3) if name == "color" else size)
        for name in ARRAYS
    }
    sums = Sums(**arrays, discarded=header.discarded, discarded_example=header.discarded_example)
    ranges = tuple(SampleRange(*each) for each in header.ranges)
    ledger = Ledger(ranges, header.stream and Stream(*header.stream))
    if any(np.isnan(array).any() for array in arrays.values()):
        raise ValueError("it holds NaN")
    fewest, most = int(sums.counts.min()), int(sums.counts.max())
    next_index = fewest + (ledger.stream.offset if ledger.stream else 0)
    if min(fewest, next_index) < 0 or most > sum(each.stop - each.first for each in ranges):
        raise ValueError("its counts do not fit its ranges of samples")
    convergence = None
    if (adaptive := header.adaptive) is not None:
        stopped = _read_member(archive, "stopped", _TYPES["stopped"], size)
        target = NoiseTarget(adaptive.level, adaptive.exposure)
        convergence = Convergence(target, adaptive.position, stopped)
    return Checkpoint(header.fingerprint, sums, ledger, convergence, header.display)


def _read_header(archive: zipfile.ZipFile, path: Path) -> _Header:
    keys = json.loads(_read_member(archive, "header", "|S", ()).item())
    if not isinstance(keys, dict) or keys.get("format") != FORMAT:
        raise ValueError("its header is another program's")
    if (version := keys.get("version")) != VERSION:
        raise SceneError(
            f"{path}: this checkpoint is of version {version!r:.20}, and needs a newer release"
        )
    header = _Header.model_validate(keys)
    if header.width * header.height > MAX_PICTURE_PIXELS:
        raise ValueError("its picture is too large")
    return header


def _read_member(
    archive: zipfile.ZipFile, name: str, kind: str, shape: tuple[int, ...]
) -> NDArray[Any]:
    """The type and the shape are checked before memory is taken, and the checksum afterwards."""
    with archive.open(f"{name}.npy") as member:
        npy.read_magic(member)
        try:
            stored_shape, _, dtype = npy.read_array_header_1_0(member)
        except Exception as error:  # NumPy passes on whatever Python's own parser raises
            raise ValueError(f"'{name}' is not an array") from error
        if stored_shape != shape or not dtype.str.startswith(kind):
            raise ValueError(f"'{name}' has the wrong shape or type")
        if dtype.itemsize > _LONGEST_HEADER:
            raise ValueError(f"'{name}' is too long")
        member.seek(0)
        array: NDArray[Any] = npy.read_array(member, allow_pickle=False)
        if member.read(1):
            raise ValueError(f"'{name}' is too long")
    return array
