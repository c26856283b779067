"""Optical flow: how far what each pixel sees moves across the picture.

It leads from the opening of the shutter to one unit of time later, or to an animation's next frame.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.pack.camera import camera_settings
from taichi_render.pack.geometry.placed import Placed
from taichi_render.pack.packing import PackedScene
from taichi_render.scene import Mesh, Object, Scene
from taichi_render.scene.extent import copies_of
from taichi_render.scene.motion import placements_of, vertices_at
from taichi_render.scene.transforms import each_transformed, rotation_about

Rows = NDArray[np.float64]


class Sightings(NamedTuple):
    """Of the pixels that see something, in the middle of the exposure."""

    pixels: NDArray[Any]
    positions: Rows
    """In the scene's own coordinates."""
    rows: NDArray[Any]
    faces: NDArray[Any]
    barycentrics: NDArray[Any]


class _Moment:
    def __init__(self, scene: Scene, time: float, origin: Any) -> None:
        """`origin` is what the scene's camera is measured from."""
        self.objects, self.time = scene.objects, time
        self._camera = camera = camera_settings(scene, np.zeros((0, 2, 3)))
        self._size = np.array([scene.film.width, scene.film.height])
        turn = rotation_about(
            camera["camera_turn_axis"], math.degrees(camera["camera_turn_angle"]) * time
        )
        self._axes = turn @ camera["world_from_camera"]
        self._position = origin + camera["camera_position"] + camera["camera_travel"] * time
        self._pixels_per_unit = self._size / 2 / camera["half_view"] * (1, -1)

    def directions(self) -> Rows:
        """Through the centres of all pixels."""
        places = np.indices(self._size[::-1].tolist()).reshape(2, -1)[::-1].T + 0.5 - self._size / 2
        view = places / self._pixels_per_unit + self._camera["view_center"]
        return np.asarray(np.column_stack([view, np.ones(len(view))]) @ self._axes.T)

    def project(self, points: Rows, are_directions: bool = False) -> Rows:
        """In pixels; NaN for what lies behind the camera."""
        local = (points if are_directions else points - self._position) @ self._axes
        depths = (
            1.0
            if self._camera["orthographic"]
            else np.where(local[:, 2:] > 0, local[:, 2:], np.nan)
        )
        return np.asarray(
            (local[:, :2] / depths - self._camera["view_center"]) * self._pixels_per_unit
        )


def optical_flow(packed: PackedScene, seen: Sightings) -> NDArray[np.float32]:
    """(pixels, 2): to the right, and down."""
    scene, geometry, (opens, closes) = packed.scene, packed.geometry, packed.scene.shutter()
    start = _Moment(scene, opens, geometry.origin)
    stop = _Moment(scene, opens + 1, geometry.origin)
    if (following := scene._props.following) is not None:
        stop = _Moment(following, following.shutter()[0], 0.0)
    flow = np.zeros((scene.film.width * scene.film.height, 2), np.float32)
    if scene.camera.projection == "perspective":
        directions = start.directions()
        flow[:] = stop.project(directions, True) - start.project(directions, True)

    places = {moment: seen.positions.copy() for moment in (start, stop)}
    order = np.argsort(seen.rows, kind="stable")
    ends = np.searchsorted(seen.rows[order], [(r.start, r.stop) for r in geometry.rows.values()])
    for (group, rows), (first, last) in zip(geometry.rows.items(), ends.tolist(), strict=True):
        if first < last and group.source < len(scene.objects):
            own, item = order[first:last], scene.objects[group.source]
            part = Sightings(*(column[own] for column in seen))
            for moment, positions in places.items():
                if item.moves or moment.objects is not scene.objects:
                    positions[own] = _moved(
                        group, item, part, rows.start, (opens + closes) / 2, moment
                    )
    flow[seen.pixels] = stop.project(places[stop]) - start.project(places[start])
    return flow


def _moved(
    group: Placed, item: Object, seen: Sightings, first_row: int, time: float, to: _Moment
) -> Rows:
    """Where points that were seen on `item` at `time` are at another moment."""
    later = to.objects[group.source] if group.source < len(to.objects) else None
    if later is None or _make_of(later) != _make_of(item):
        warn(f"objects.{group.source} is not in the next frame, so its flow is only the camera's")
        return seen.positions
    copies = seen.rows - first_row
    local = each_transformed(seen.positions, np.linalg.pinv(placements_of(item, time)), copies)
    if isinstance(item, Mesh) and isinstance(later, Mesh) and group.mesh is not None:
        changes = vertices_at(later, to.time) - vertices_at(item, time).astype(float)
        if len(group.mesh.faces) == len(faces := np.asarray(item.faces)):
            weights = np.column_stack([1 - seen.barycentrics.sum(axis=1), seen.barycentrics])
            local += np.einsum("nc,ncx->nx", weights, changes[faces[seen.faces]])
        elif changes.any():
            warn(f"objects.{group.source} is so large that its bending is left out of the flow")
    return each_transformed(local, placements_of(later, to.time), copies)


def _make_of(item: Object) -> object:
    vertices = len(vertices_at(item, 0)) if isinstance(item, Mesh) else None
    return item.type, item.name, copies_of(item), vertices
