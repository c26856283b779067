"""The bodies that the camera and the lights stand in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.layouts import NONE, LampKind, ObjectFlag, Shape
from taichi_render.kernels.media.medium import AIR, SUBSTANCE_BITS
from taichi_render.pack.geometry.arrays import Geometry

_DEEPEST = 4
_UPWARD = np.array([1.37e-4, 1.0, -0.91e-4])
"""Not quite, so as to miss the edges of things that are lined up with the axes."""


def _crossings(geometry: Geometry, index: int, point: NDArray[Any]) -> int:
    """How much more often a ray upward leaves the object than it enters it."""
    row, way = geometry.objects[index], _UPWARD
    if row["root"] != NONE or row["shape"] != Shape.MESH:
        point, way = (row["object_from_world"] @ v for v in (point - row["translation"], way))
    if row["shape"] == Shape.SPHERE:
        count = int(point @ point < 1)
    elif row["shape"] == Shape.POINTS:
        cloud = next(g.cloud for g, rows in geometry.rows.items() if g.cloud and index < rows.stop)
        count = int((((cloud.positions - point) ** 2).sum(axis=1) < cloud.radii**2).any())
    elif row["shape"] == Shape.DISK:
        t = -point[2] / (way[2] or 1e-30)
        count = int(np.sign(way[2]) * (t > 0 and np.linalg.norm(point + t * way) < 1))
    else:
        first = row["first_triangle"]
        corners = geometry.corners(slice(first, first + geometry.face_counts[index])) - point
        sides = np.sign(np.cross(corners, np.roll(corners, -1, axis=1)) @ way).sum(axis=1)
        met = np.abs(sides) == 3
        count = int(sides[met][sides[met] * np.linalg.det(corners[met]) > 0].sum()) // 3
    return -count if row["flags"] & ObjectFlag.FLIPPED else count


def medium_at(geometry: Geometry, bodies: NDArray[Any], point: Any, but: int = NONE) -> list[int]:
    """As `Lamp.medium`, given each object's `body`. Several objects may bound one substance."""
    objects = np.flatnonzero(bodies)
    low, high = geometry.bounds[objects].transpose(1, 0, 2)
    reach = 2e-4 * (high[:, 1:2] - point[1])
    is_above = (low[:, ::2] - reach <= point[::2]).all(axis=1) & (point <= high + reach).all(axis=1)
    found: list[int] = []
    counts = {
        index: _crossings(geometry, index, point) for index in objects[is_above] if index != but
    }
    for index, count in sorted(counts.items(), key=lambda item: -item[1]):
        body = int(bodies[index])
        same = [each for each in found if not (each ^ body) % (1 << SUBSTANCE_BITS)]
        if count > 0:
            found.append(body)
        elif count < 0 and same:
            found.remove(same[0])
    return (sorted(found, reverse=True) + [AIR] * _DEEPEST)[:_DEEPEST]


def camera_medium(geometry: Geometry, bodies: NDArray[Any], settings: dict[str, Any]) -> list[int]:
    forward = settings["world_from_camera"][:, 2]
    return medium_at(geometry, bodies, settings["camera_position"] + forward * settings["near"])


def lights_in_media(
    geometry: Geometry, bodies: NDArray[Any], lamps: NDArray[np.void], emitters: NDArray[np.void]
) -> dict[str, NDArray[np.void]]:
    """Copies, each with its `medium`. A glowing object goes by the centre of its box."""
    lamps, emitters = lamps.copy(), emitters.copy()
    for index in np.flatnonzero(lamps["kind"] != LampKind.DIRECTIONAL):
        lamps["medium"][index] = medium_at(geometry, bodies, lamps["position"][index].astype(float))
    owners, places = np.unique(emitters["object"], return_inverse=True)
    media = np.zeros((len(owners), _DEEPEST), int)
    for place, owner in enumerate(owners):
        media[place] = medium_at(geometry, bodies, geometry.bounds[owner].mean(axis=0), but=owner)
    emitters["medium"] = media[places]
    return {"lamps": lamps, "emitters": emitters}
