"""Buffers, and the views into them, plain or compressed with meshopt."""

from pathlib import Path
from typing import Any

from taichi_render.formats.gltf.container import resolve_uri, why_not_found
from taichi_render.formats.gltf.entries import Entry
from taichi_render.formats.text import read_bytes

# Constant data, the best case, takes a byte for four channels of a block of 256 elements.
_MESHOPT_BEST_RATIO = 1024
_MESHOPT_MODES: dict[str, Any] = {mode: mode for mode in ("ATTRIBUTES", "TRIANGLES", "INDICES")}
_MESHOPT_FILTERS: dict[str, Any] = {
    name: name for name in ("NONE", "OCTAHEDRAL", "QUATERNION", "EXPONENTIAL", "COLOR")
}


class Buffers:
    """Reads a buffer when it is first needed, and hands out views of it without copying."""

    def __init__(self) -> None:
        self._loaded: dict[str, memoryview] = {}
        self._files: dict[Path, bytes] = {}

    def view(self, owner: Entry) -> memoryview:
        """The bytes of an entry's `bufferView`."""
        view = owner.follow("bufferView", "bufferViews")
        packed = view.extension("EXT_meshopt_compression")
        packed = packed or view.extension("KHR_meshopt_compression")
        if packed is None:
            return self._slice(view)
        if view.path not in self._loaded:
            self._loaded[view.path] = _decode_meshopt(packed, self._slice(packed))
        return self._loaded[view.path]

    def _slice(self, view: Entry) -> memoryview:
        buffer = view.follow("buffer", "buffers")
        if buffer.path not in self._loaded:
            self._loaded[buffer.path] = self._load(buffer)
        data, start = self._loaded[buffer.path], view.integer("byteOffset", 0)
        end = start + view.integer("byteLength")
        if end > len(data):
            raise view.error(f"it ends at byte {end:,}, but {buffer.path} has {len(data):,}")
        return data[start:end]

    def _load(self, buffer: Entry) -> memoryview:
        data: bytes | memoryview | Path | None
        if "uri" in buffer:
            data = resolve_uri(buffer)
            if data is None:
                raise buffer.error(why_not_found(buffer))
        else:
            data = buffer.document.binary_chunk
            if data is None:
                raise buffer.error("it has no 'uri', and the file has no binary chunk")
        if isinstance(data, Path):
            if data not in self._files:
                self._files[data] = read_bytes(data)
            data = self._files[data]
        length = buffer.integer("byteLength", 0)
        if len(data) < length:
            raise buffer.error(f"its data is cut short: {len(data):,} of {length:,} bytes")
        return memoryview(data)


def _decode_meshopt(packed: Entry, data: memoryview) -> memoryview:
    import meshopt

    count, stride = packed.integer("count"), packed.integer("byteStride")
    mode = packed.choice("mode", _MESHOPT_MODES)
    encoding = packed.choice("filter", _MESHOPT_FILTERS, "NONE")
    if count * stride > len(data) * _MESHOPT_BEST_RATIO:
        raise packed.error(f"{len(data):,} bytes cannot hold {count:,} elements")
    try:
        decoded = meshopt.decode_gltf_buffer(bytes(data), count, stride, mode, encoding)
    except (ValueError, RuntimeError) as error:
        raise packed.error(f"the compressed data is corrupt ({error})") from None
    return memoryview(decoded).cast("B")
