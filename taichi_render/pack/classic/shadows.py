"""The cameras of the shadow maps, and the ground of planar shadows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.kernels.integrators.classic.shadow_maps import CUBE_FACES
from taichi_render.kernels.integrators.classic.tables import MapKind, ShadowMap, ShadowMode
from taichi_render.kernels.layouts import NONE, LampKind, Shape
from taichi_render.pack.classic.lights import ClassicLights
from taichi_render.pack.geometry.meshes import rectangle
from taichi_render.pack.geometry.placed import Placed
from taichi_render.pack.packing import PackedScene
from taichi_render.scene.extent import box_corners
from taichi_render.scene.transforms import shift_by, view_axes
from taichi_render.scene.values import floats

_WIDEST_SINGLE_MAP = math.radians(60)
"""A wider cone would waste one map on its rim, and gets six as a point light does."""
_MOST_POINTS_CHECKED = 20_000_000


def _axes_along(direction: NDArray[Any]) -> NDArray[np.float64]:
    return view_axes(direction, (0, 1, 0) if abs(direction[1]) < 0.999 else (0, 0, -1))


def _lamp_camera(lamp: np.void, bounds: NDArray[Any]) -> dict[str, Any]:
    if lamp["kind"] == LampKind.DIRECTIONAL:
        axes = _axes_along(lamp["direction"])
        seen = box_corners(*bounds) @ axes
        low, high = seen.min(axis=0), seen.max(axis=0)
        margin = 1e-3 * math.dist(low, high) + 1e-20
        return {
            "kind": MapKind.PARALLEL,
            "origin": axes @ (*(low + high)[:2] / 2, low[2] - margin),
            "world_from_map": axes,
            "half_view": (high - low)[:2] / 2 + margin,
        }
    if lamp["kind"] == LampKind.SPOT and lamp["cutoff"] <= _WIDEST_SINGLE_MAP:
        return {
            "kind": MapKind.PERSPECTIVE,
            "origin": lamp["position"],
            "world_from_map": _axes_along(lamp["direction"]),
            "half_view": max(math.tan(lamp["cutoff"]), 1e-6),
        }
    return {"origin": lamp["position"]}


def _center_of(packed: PackedScene, light: np.void) -> NDArray[Any]:
    """In the world, half way through the shutter."""
    if packed.geometry.objects["motion"][light["object"]] != NONE:
        for group, rows in packed.geometry.rows.items():
            if group.movement and rows.start <= light["object"] < rows.stop:
                matrix = group.outer_matrices()[light["object"] - rows.start]
                matrix = matrix @ group.movement.at(sum(packed.scene.shutter()) / 2)
                return floats(matrix[:3] @ (*light["center"], 1))
    return floats(light["center"])


def pack_shadow_maps(packed: PackedScene, lights: ClassicLights) -> NDArray[np.void]:
    """One for each light. Their first depths are left to fill."""
    bounds = floats(packed.bounds) if len(packed.geometry.objects) else np.zeros((2, 3))
    cube = {"kind": MapKind.CUBE, "world_from_map": np.eye(3), "half_view": 1}
    maps = ShadowMap.from_fields(
        [
            cube | {"origin": _center_of(packed, light)}
            if light["lamp"] == NONE
            else cube | _lamp_camera(lights.lamps[light["lamp"]], bounds)
            for light in lights.records
        ]
    )
    # Clear of a ceiling that the light lies in.
    maps["near"] = 1e-5 * (math.dist(*bounds) + np.abs(maps["origin"]).max(axis=1))
    maps["near"] *= maps["kind"] != MapKind.PARALLEL
    return maps


def map_sizes(maps: NDArray[np.void], resolution: int) -> list[int]:
    """The texels of each."""
    return [resolution**2 * (CUBE_FACES if kind == MapKind.CUBE else 1) for kind in maps["kind"]]


def _may_lie_in(group: Placed, plane: NDArray[Any], tolerance: float) -> bool:
    if group.shape in (Shape.SPHERE, Shape.POINTS):
        return False
    mesh = group.mesh or rectangle()  # a disk lies in that square
    points, faces = mesh.positions, mesh.faces
    if group.movement or len(group.matrices) * len(faces) > _MOST_POINTS_CHECKED:
        return True
    own_planes = plane @ group.matrices
    is_near = np.abs(points @ own_planes[:, :3].T + own_planes[:, 3]) <= tolerance
    return bool(is_near[faces].all(axis=1).any())


def shadow_settings(packed: PackedScene) -> dict[str, Any]:
    render = packed.scene.render
    plane = floats(render.ground.plane) / math.hypot(*render.ground.plane[:3])
    if render.shadows == "planar":
        tolerance = 1e-5 * float(np.abs(packed.bounds).max())
        if not any(_may_lie_in(group, plane, tolerance) for group in packed.geometry.placed):
            given = (render.ground.plane @ shift_by(-packed.geometry.origin)).tolist()
            warn(
                f"no surface lies in render.ground.plane = {given}, so there are no planar shadows"
            )
    paints = render.shadows == "planar" and render.ground.color is not None
    buffer = render.shadow_buffer
    return {
        "shadows": ShadowMode[render.shadows.upper()],
        "ground_plane": plane,
        "paints_shadows": paints,
        "shadow_color": render.ground.color if paints else 0,
        "map_resolution": buffer.resolution,
        "map_filter": buffer.filter,
        "map_bias": -1 if buffer.bias is None else buffer.bias,
    }
