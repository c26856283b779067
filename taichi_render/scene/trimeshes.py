"""Reading the meshes of the trimesh library, and any others of their shape."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn


def trimesh_keys(mesh: Any) -> tuple[dict[str, Any], NDArray[Any] | None]:
    """The keys of a `Mesh`, and the pixels of its texture."""
    if not (hasattr(mesh, "vertices") and hasattr(mesh, "faces")):
        raise SceneError(f"expected an object with 'vertices' and 'faces', not {mesh!r:.60}")
    keys, visual = {"vertices": mesh.vertices, "faces": mesh.faces}, getattr(mesh, "visual", None)
    kind, image = getattr(visual, "kind", None), None
    if visual is not None and kind == "vertex":
        keys["colors"] = visual.vertex_colors
    elif visual is not None and kind == "face":
        keys["face_colors"] = visual.face_colors
    elif visual is not None and kind == "texture":
        look = visual.material
        image = getattr(look, "image", None) or getattr(look, "baseColorTexture", None)
        if image is None or visual.uv is None:
            image, keys["face_colors"] = None, np.tile(look.main_color, (len(mesh.faces), 1))
        else:
            image, keys["uvs"] = np.asarray(image.convert("RGB")), visual.uv
        warn("of a trimesh's material only the colour is kept; tr.load reads all of a file's")
    return keys, image
