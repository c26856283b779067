"""The glowing pieces of a scene's surfaces."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.imaging.color import luminance
from taichi_render.kernels.layouts import NONE, Emitter, EmitterKind, Shape
from taichi_render.limits import MAX_EMITTERS
from taichi_render.pack.geometry.clouds import Cloud
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.pack.geometry.placed import Placed
from taichi_render.pack.lights.textured import brightness_over
from taichi_render.pack.lights.tree import LightBounds
from taichi_render.rows import unit_rows
from taichi_render.scene import Material, Texture, TextureRef
from taichi_render.scene.transforms import turned
from taichi_render.scene.values import floats

_AREA_OF_UNIT_PATCH = {
    EmitterKind.TRIANGLE: 0.5,
    EmitterKind.PARALLELOGRAM: 1.0,
    EmitterKind.DISK: np.pi,
    EmitterKind.SPHERE: np.pi,  # as seen from one side
}


@dataclass(eq=False)
class Patches:
    """The emitters of one shape, in its own space."""

    kind: EmitterKind
    frames: NDArray[Any]
    """(patches, origin and two edges, 3)."""
    brightness: Any = 1.0
    """Of each, by the texture of its emission."""


class Glowing(NamedTuple):
    """All that an object's emitters depend on."""

    group: Placed
    first_object: int
    material: Material
    patches: Patches
    is_cut_out: bool


def _mesh_patches(mesh: TriangleMesh) -> Patches:
    corners = mesh.positions[mesh.faces]
    if len(corners) % 2 == 0:
        # A parallelogram is sampled as one, which spreads the samples on it better.
        first, second = corners[0::2], corners[1::2]
        gap = (first[:, 0] - first[:, 1]) + (first[:, 2] - second[:, 2])
        is_even = np.abs(gap).max(axis=1) <= 4e-7 * np.abs(first).max(axis=(1, 2))
        if is_even.all() and np.array_equal(first[:, [0, 2]], second[:, :2]):
            edges = first[:, 1] - first[:, 0], second[:, 2] - first[:, 0]
            return Patches(EmitterKind.PARALLELOGRAM, np.stack([first[:, 0], *edges], axis=1))
    corners[:, 1:] -= corners[:, :1]
    return Patches(EmitterKind.TRIANGLE, corners)


def _patches_of(body: TriangleMesh | Cloud | Shape) -> Patches:
    if isinstance(body, TriangleMesh):
        return _mesh_patches(body)
    if isinstance(body, Cloud):
        frames = np.eye(3, k=-1) * body.radii[:, None, None]
        frames[:, 0] = body.positions
        return Patches(EmitterKind.SPHERE, frames)
    kind = EmitterKind.SPHERE if body == Shape.SPHERE else EmitterKind.DISK
    return Patches(kind, np.eye(3, k=-1)[None])


def cut_into_patches(
    glows: list[tuple[TriangleMesh | Cloud | Shape, Texture | None]],
) -> list[Patches]:
    """Of each body, under the texture of its emission. They hold wherever it is placed."""
    made: dict[object, Patches] = {}
    for body, texture in glows:
        if (body, id(texture)) not in made:
            patches = made[body, id(texture)] = _patches_of(body)
            if texture is not None:
                by_face = brightness_over(texture, body if isinstance(body, TriangleMesh) else None)
                patches.brightness = by_face.reshape(
                    min(len(patches.frames), len(by_face)), -1
                ).mean(axis=1)
    return [made[body, id(texture)] for body, texture in glows]


def _brightness(glowing: Glowing) -> NDArray[Any]:
    """The luminance of each patch, roughly."""
    emission, patches = glowing.material.emission, glowing.patches
    if isinstance(emission, TextureRef):
        own = (1.0 if emission.channel == "a" else patches.brightness) * luminance(emission.factor)
    else:
        own = luminance(emission)
    return np.broadcast_to(own, len(patches.frames))


def _bounds(
    glowing: Glowing, shutter: tuple[float, float], frames: NDArray[Any], winding: NDArray[Any]
) -> LightBounds:
    """`frames` are (copies, patches, ...), in world space. Black patches get no bounds."""
    group, kind, brightness = glowing.group, glowing.patches.kind, _brightness(glowing)
    shape, lit = frames.shape[:2], np.flatnonzero(brightness)
    origin, edge1, edge2 = np.moveaxis(frames[:, lit], 2, 0)
    normals = np.cross(edge1, edge2)
    boxes, intensity, axes = np.zeros((*shape, 2, 3)), np.zeros(shape), np.zeros((*shape, 3))
    if group.cloud is not None and group.movement is None:
        reach = group.cloud.radii[lit, None] * np.linalg.norm(
            group.matrices[:, None, :3, :3], axis=-1
        )
        boxes[:, lit] = np.stack([origin - reach, origin + reach], axis=2)
    elif group.mesh is None or group.movement is not None:
        boxes[:] = group.swept_bounds(shutter)[:, None]
    else:
        far = edge1 + edge2 if kind == EmitterKind.PARALLELOGRAM else edge2
        offsets = np.stack([np.zeros_like(far), edge1, edge2, far])
        boxes[:, lit] = np.stack(
            [origin + offsets.min(axis=0), origin + offsets.max(axis=0)], axis=2
        )
    all_round = kind == EmitterKind.SPHERE or group.movement is not None
    if not (all_round or glowing.material.emission_sides == "both"):
        axes[:, lit] = unit_rows(normals) * winding[..., None]
    intensity[:, lit] = (
        np.linalg.norm(normals, axis=-1) * _AREA_OF_UNIT_PATCH[kind] * brightness[lit]
    )
    return LightBounds(boxes.reshape(-1, 2, 3), intensity.ravel(), axes.reshape(-1, 3))


def pack_emitters(
    glowing_objects: list[Glowing], shutter: tuple[float, float]
) -> tuple[NDArray[np.void], list[LightBounds]]:
    """In the order of their objects. Their slots in the light tree are left to fill."""
    cut = [(glowing, glowing.patches) for glowing in glowing_objects]
    count = sum(len(glowing.group.matrices) * len(patches.frames) for glowing, patches in cut)
    if count > MAX_EMITTERS:
        raise SceneError(
            f"at most {MAX_EMITTERS:,} triangles and points may glow, and here {count:,} do"
        )
    emitters, bounds, start = Emitter.zeros(count), [], 0
    for glowing, patches in cut:
        group, material = glowing.group, glowing.material
        copies, size = len(group.matrices), len(patches.frames)
        rows = emitters[start : start + copies * size].reshape(copies, size)
        start += copies * size

        frames = turned(patches.frames.reshape(-1, 3), group.matrices).reshape(copies, size, 3, 3)
        frames[:, :, 0] += group.matrices[:, None, :3, 3]
        stored = frames if group.movement is None and group.cloud is None else patches.frames
        rows["origin"], rows["edge1"], rows["edge2"] = np.moveaxis(stored, -2, 0)
        mirrored = np.linalg.det(group.matrices) < 0
        mirrored &= group.movement is None and patches.kind != EmitterKind.SPHERE
        rows["winding"] = winding = np.where(mirrored != group.item.flip_normals, -1, 1)[:, None]

        varies = (
            isinstance(material.emission, TextureRef)
            or glowing.is_cut_out
            or material.type == "unlit"
        )
        rows["radiance"], rows["varies"] = 1 if varies else floats(material.emission), varies
        rows["kind"], rows["two_sided"] = patches.kind, material.emission_sides == "both"
        rows["object"], rows["tree_slot"] = glowing.first_object + np.arange(copies)[:, None], NONE
        bounds.append(_bounds(glowing, shutter, frames, winding))
        rows["object_intensity"] = bounds[-1].intensity.reshape(copies, size).sum(1, keepdims=True)
    return emitters, bounds
