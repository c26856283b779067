"""All the copies of one shape, and what they cover."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.layouts import Shape
from taichi_render.pack.geometry.clouds import Cloud
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.scene import Object
from taichi_render.scene.extent import box_corners
from taichi_render.scene.motion import Movement
from taichi_render.scene.values import floats

_MOTION_STEPS = 32
_SPHERE_BOUNDS, _DISK_BOUNDS = (np.outer((-1.0, 1.0), (1.0, 1.0, depth)) for depth in (1.0, 0.0))


@dataclass(eq=False)
class Placed:
    """All the copies of one object."""

    item: Object
    """Without the keys that say how it looks."""
    source: int
    """Its place in the scene's objects. An area light's is its place in the lights after those.
    The set's floor has NONE."""
    shape: Shape
    mesh: TriangleMesh | None
    matrices: NDArray[np.float64]
    """`world_from_object` of each copy, when the shutter opens."""
    movement: Movement | None
    cloud: Cloud | None = None
    instanced: bool = True
    """Otherwise its triangles are stored in world space."""

    def own_bounds(self) -> NDArray[np.float64]:
        if (body := self.mesh or self.cloud) is not None:
            return body.bounds
        return _SPHERE_BOUNDS if self.shape == Shape.SPHERE else _DISK_BOUNDS

    @property
    def is_round(self) -> bool:
        return self.mesh is None and self.cloud is None

    @property
    def has_colors(self) -> bool:
        if self.mesh is not None:
            return "colors" in self.mesh.attributes
        return self.cloud is not None and self.cloud.colors is not None

    @property
    def has_vertex_alpha(self) -> bool:
        return (
            self.has_colors
            and (body := self.mesh or self.cloud) is not None
            and body.has_vertex_alpha
        )

    def swept_bounds(self, shutter: tuple[float, float]) -> NDArray[np.float64]:
        """(copies, low and high, 3): all that each copy covers while the shutter is open."""
        if self.movement is None:
            return _bounds_under(self.matrices, self.own_bounds(), self.is_round)
        turned = math.radians(abs(self.movement.angle)) * (shutter[1] - shutter[0])
        steps = min(_MOTION_STEPS * math.ceil(turned / math.pi + 1e-9), 4096)
        times = np.linspace(*shutter, steps + 1).tolist()
        poses = np.array([self.movement.at(time) for time in times])
        bounds = _bounds_under(poses, self.own_bounds(), self.is_round)
        # Between two steps a corner leaves the straight line by less than this.
        arms = box_corners(*self.own_bounds()) @ poses[:, :3, :3].transpose(0, 2, 1)
        pivots = np.array([self.movement.pivot_at(time) for time in times])
        reach = np.linalg.norm(arms + (poses[:, :3, 3] - pivots)[:, None], axis=-1).max()
        slack = reach * min(turned / steps, 2.0) * (turned / steps / 8 + 1 / steps)
        swept = np.array([bounds[:, 0].min(axis=0) - slack, bounds[:, 1].max(axis=0) + slack])
        return _bounds_under(self.outer_matrices(), swept, False)

    def outer_matrices(self) -> NDArray[np.float64]:
        return np.eye(4)[None] if self.item.instances is None else floats(self.item.instances)


def _bounds_under(
    matrices: NDArray[np.float64], bounds: NDArray[np.float64], is_round: Any
) -> NDArray[np.float64]:
    """`bounds` and `is_round` are for all the matrices, or for each."""
    low, high, linear = bounds[..., None, 0, :], bounds[..., None, 1, :], matrices[:, :3, :3]
    center = (linear * ((low + high) / 2)).sum(axis=2) + matrices[:, :3, 3]
    half_axes = np.abs(linear * (high - low) / 2)
    reach = half_axes.sum(axis=2)
    if np.any(is_round):
        reach = np.where(np.reshape(is_round, (-1, 1)), np.linalg.norm(half_axes, axis=2), reach)
    return np.stack([center - reach, center + reach], axis=1)


def copies_in(placed: list[Placed]) -> NDArray[Any]:
    return np.array([len(group.matrices) for group in placed], int)


def all_matrices(placed: list[Placed]) -> NDArray[np.float64]:
    return np.concatenate([np.zeros((0, 4, 4)), *(group.matrices for group in placed)])


def all_swept_bounds(placed: list[Placed], shutter: tuple[float, float]) -> NDArray[np.float64]:
    """For each copy of each."""
    copies = copies_in(placed)
    own = np.array([group.own_bounds() for group in placed]).reshape(-1, 2, 3).repeat(copies, 0)
    are_round = np.repeat([group.is_round for group in placed], copies)
    bounds = _bounds_under(all_matrices(placed), own, are_round)
    for group, stop in zip(placed, np.cumsum(copies).tolist(), strict=True):
        if group.movement is not None:
            bounds[stop - len(group.matrices) : stop] = group.swept_bounds(shutter)
    return bounds
