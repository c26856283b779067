"""Local frames about a normal."""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, components, variable, vector
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import vec3
from taichi_render.kernels.lang.vectors import dot


class Frame(Struct):
    """An orthonormal basis."""

    x: vec3
    y: vec3
    z: vec3


@ti.func
def frame_about(z: vec3) -> Frame:
    """Duff et al., "Building an Orthonormal Basis, Revisited" (2017)."""
    sign = ti.select(z.z >= 0.0, 1.0, -1.0)
    a = -1.0 / (sign + z.z)
    b = z.x * z.y * a
    return Frame(
        vec3(1.0 + sign * z.x * z.x * a, sign * b, -sign * z.x),
        vec3(b, sign + z.y * z.y * a, -z.y),
        z,
    )


def to_local(frame: Expression, w: Expression) -> Expression:
    w = variable(w)
    return vector([dot(w, frame.x), dot(w, frame.y), dot(w, frame.z)])


def to_world(frame: Expression, w: Expression) -> Expression:
    x, y, z = components(w)
    return frame.x * x + frame.y * y + frame.z * z


def reflect(w: Expression, normal: Expression) -> Expression:
    """The mirror image of `w` about `normal`; both point away from the surface."""
    return 2.0 * dot(w, normal) * normal - w
