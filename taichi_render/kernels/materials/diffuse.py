"""Lambert's law: f = color / π."""

import taichi as ti

from taichi_render.kernels.lang.types import PI, Ref, vec3
from taichi_render.kernels.materials.common import BsdfEval


@ti.func
def body(bsdf: Ref, wo: vec3, wi: vec3) -> BsdfEval:
    pdf = wi.z * (1 / PI)
    return BsdfEval(bsdf.material.color * pdf, pdf)
