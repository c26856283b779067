"""Lambert's law: f = color / π."""

import taichi as ti

from taichi_render.kernels.materials.common import Scatter
from taichi_render.kernels.vectors import PI, Ref, vec3


@ti.func
def body(bsdf: Ref, wo: vec3, wi: vec3) -> Scatter:
    pdf = wi.z * (1 / PI)
    return Scatter(bsdf.material.color * pdf, pdf)
