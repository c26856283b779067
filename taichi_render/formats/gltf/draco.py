"""KHR_draco_mesh_compression, through DracoPy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.gltf.accessors import to_floats
from taichi_render.formats.gltf.buffers import Buffers
from taichi_render.formats.gltf.entries import Entry


def decode_draco(
    primitive: Entry, buffers: Buffers
) -> tuple[NDArray[Any], dict[str, NDArray[np.float32]]] | None:
    """Triangles and attributes by name; None if the primitive has plain data to use instead."""
    packed, attributes = (
        primitive.extension("KHR_draco_mesh_compression"),
        primitive.child("attributes"),
    )
    if packed is None or "bufferView" in attributes.follow("POSITION", "accessors"):
        return None
    try:
        import DracoPy
    except ImportError:
        raise primitive.error(
            "the mesh is compressed with Draco; to open it, run: pip install 'taichi-render[draco]'"
        ) from None
    data = bytes(buffers.view(packed))
    try:
        mesh = DracoPy.decode(data)
    except Exception:  # DracoPy raises its own, ValueError, MemoryError and others
        raise packed.error("the compressed mesh is cut short or corrupt") from None
    if not hasattr(mesh, "faces"):
        raise packed.error("it holds points, not triangles")
    ids, decoded = packed.child("attributes"), {}
    for name in filter(attributes.__contains__, ids.data):
        found = mesh.get_attribute_by_unique_id(ids.integer(name))
        if found is None or found["data"] is None:
            raise ids.error(
                f"the compressed mesh has no attribute {ids.integer(name)} for '{name}'"
            )
        decoded[name] = to_floats(attributes.follow(name, "accessors"), found["data"])
    return np.asarray(mesh.faces).reshape(-1, 3), decoded
