"""The diffuse part of any material, which is all of it that radiosity knows."""

import taichi as ti

from taichi_render.kernels.lang.vectors import Ref, vec3
from taichi_render.kernels.layouts import MaterialKind
from taichi_render.kernels.materials import phong, plastic
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.materials.common import Bsdf

_MEAN_DIRECTION = (5**0.5 / 3, 0.0, 2 / 3)
"""Diffuse light arrives at a mean cosine of 2/3."""


@ti.func
def diffuse_color(scene: Ref, si: Ref) -> vec3:
    material, color = si.material, vec3(0.0)
    bsdf = Bsdf(scene, material, si.surface.front, vec3(0.0, 0.0, 1.0))
    if material.kind == MaterialKind.DIFFUSE:
        color = material.color
    elif material.kind == MaterialKind.COOK_TORRANCE:
        color = material.kd * material.color
    elif material.kind == MaterialKind.PRINCIPLED:
        color = material.color * ((1.0 - material.metallic) * (1.0 - material.transmission))
    if ti.static(MaterialKind.PHONG in scene.features.materials):
        if material.kind == MaterialKind.PHONG:
            color = phong.lobes_of(bsdf).diffuse
    if ti.static(MaterialKind.PLASTIC in scene.features.materials):
        if material.kind == MaterialKind.PLASTIC:
            body = plastic.body(bsdf, vec3(_MEAN_DIRECTION), vec3(_MEAN_DIRECTION))
            color = body.value / body.pdf
    return ti.select(materials.scatters(si), color, 0.0)
