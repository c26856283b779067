"""Which of several faces in one plane a ray meets first.

Rounding would decide at random. So hits are ordered by a distance that is slightly delayed, by a
rank that `pack.ties` gives each side of each object. `Hit.t`, `Ray.t_min` and `Ray.t_max` are such
distances. A ray that passes one face then finds the next of the same plane still ahead of it.
"""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.types import Ref, f32, vec3
from taichi_render.kernels.lang.vectors import max_component

RANK_DELAY = 2.0**-17
"""Of the distance plus `tie_reach`. It is a few times the rounding of a hit's distance."""
MOST_LAYERS = 3
"""That may lie on one face."""
LAST_RANK = 2 * MOST_LAYERS + 3


@ti.func
def tie_reach(scene: Ref, origin: vec3) -> f32:
    """Even a very near hit is rounded: by the size of its coordinates, and of its triangle."""
    return 0.25 * max_component(abs(origin)) + 0.125 * scene.settings.longest_edge


def delayed(t: Expression, reach: Expression, delays: Expression, faces: Expression) -> Expression:
    """`delays` is an `Object.delays`; `faces` is whether the winding's front faces the ray."""
    return t + ti.bit_cast(ti.select(faces, delays, delays << 16), f32) * (t + reach)


def longest_delay(t: Expression, reach: Expression) -> Expression:
    return (LAST_RANK + 1) * RANK_DELAY * (t + reach)


@ti.func
def reaching(scene: Ref, origin: vec3, distance: f32) -> f32:
    """A `t_max` with which a ray meets whatever lies at this distance."""
    return distance + longest_delay(distance, tie_reach(scene, origin))
