"""Decoding EXR, Radiance HDR, TIFF and 16-bit PNG with OpenImageIO.

8-bit TIFF is read here too, because under Pillow libtiff prints its complaints to stderr.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.imaging.arrays import check_size, overlap
from taichi_render.imaging.layers import find_color, find_layers
from taichi_render.imaging.stored import StoredPicture, corrupt, is_utf8

_EXTENSIONS = {"EXR": ".exr", "HDR": ".hdr", "TIFF": ".tif", "PNG": ".png"}


def read_with_oiio(source: Path | bytes, kind: str, name: str, layers: bool) -> StoredPicture:
    extension = _EXTENSIONS[kind]
    if isinstance(source, Path):
        if source.suffix.lower() == extension and is_utf8(source):
            return _read_file(source, kind, name, layers)
        source = source.read_bytes()
    # From Python the library reads only named files, and it picks its decoder by the extension.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"picture{extension}")
        copy.write_bytes(source)
        return _read_file(copy, kind, name, layers)


def _read_file(path: Path, kind: str, name: str, layers: bool) -> StoredPicture:
    import OpenImageIO as oiio

    def failure(origin: Any) -> SceneError:
        try:
            cause = origin.geterror().replace(str(path), name)
        except UnicodeDecodeError:  # the message quotes the file's own bytes
            cause = "unreadable header"
        return corrupt(name, kind, cause)

    config = oiio.ImageSpec()
    config.attribute("oiio:UnassociatedAlpha", 1)  # leave straight alpha straight
    file = oiio.ImageInput.open(str(path), config)
    if file is None:
        raise failure(oiio)
    try:
        picture = _read_picture(file, kind, name, layers)
        if picture is None or file.has_error:
            raise failure(file)
        return picture
    except UnicodeDecodeError:
        raise corrupt(name, kind, "a name in its header is not text") from None
    finally:
        file.close()


def _read_picture(file: Any, kind: str, name: str, with_layers: bool) -> StoredPicture | None:
    spec = file.spec()
    check_size(spec.width, spec.height, name)
    if spec.deep or spec.depth > 1:
        raise SceneError(f"{name}: deep and volume images are not supported")
    layers: dict[str, list[int]] = {}
    if kind == "EXR":
        check_size(spec.full_width, spec.full_height, name)
        color = find_color(spec.channelnames, name)
        layers = find_layers(spec.channelnames) if with_layers else {}
    else:
        color = [0, 1, 2] if spec.nchannels >= 3 else [0]
        if spec.nchannels > len(color):
            color.append(len(color))
    wanted = [index for indices in (color, *layers.values()) for index in indices]
    first = min(wanted)
    block = file.read_image(0, 0, first, max(wanted) + 1, _sample_type(spec, kind))
    if block is None:
        return None

    def channels(indices: list[int], outside: float = 0) -> NDArray[Any]:
        columns = [index - first for index in indices]
        values = block if columns == list(range(block.shape[2])) else block.take(columns, axis=2)
        return _in_display_window(values, spec, outside) if kind == "EXR" else values

    profile = spec.getattribute("ICCProfile")
    return StoredPicture(
        channels(color),
        premultiplied=kind != "PNG" and not spec.get_int_attribute("oiio:UnassociatedAlpha"),
        orientation=spec.get_int_attribute("Orientation", 1),
        profile=None if profile is None else bytes(profile),
        layers={
            layer: channels(indices, np.inf if layer == "depth" else 0)
            for layer, indices in layers.items()
        },
        metadata=_text_attributes(spec) if kind == "EXR" and with_layers else {},
    )


def _sample_type(spec: Any, kind: str) -> str:
    if kind == "EXR" or str(spec.format) in ("half", "float", "double"):
        return "float"
    return "uint8" if spec.format.size() == 1 else "uint16"


def _in_display_window(values: NDArray[Any], spec: Any, outside: float) -> NDArray[Any]:
    """An EXR stores its data window, which may be a crop of the picture or reach beyond it."""
    offset = (spec.x - spec.full_x, spec.y - spec.full_y)
    shape = (spec.full_height, spec.full_width, values.shape[2])
    if offset == (0, 0) and shape == values.shape:
        return values
    picture = np.full(shape, outside, values.dtype)
    stored, shown = overlap(values.shape, shape, offset)
    picture[shown] = values[stored]
    return picture


def _text_attributes(spec: Any) -> dict[str, str]:
    """The header's text, without the entries that describe how this one file is stored."""
    storage = ("compression", "name", "type", "DateTime", "textureformat", "wrapmodes")
    return {
        entry.name: entry.value
        for entry in spec.extra_attribs
        if str(entry.type) == "string"
        and entry.name not in storage
        and not entry.name.startswith(("oiio:", "openexr:"))
    }
