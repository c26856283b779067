"""The material where a ray has hit.

The path tracer's `cast` lets a ray through a cut-out by chance. A picture without noise needs the
opacity itself, so the classic integrators stop at every surface.
"""

import taichi as ti

from taichi_render.kernels.geometry.surface import ROUNDING
from taichi_render.kernels.interaction import SurfaceInteraction, material_of
from taichi_render.kernels.lang.compiler import Expression, variable
from taichi_render.kernels.lang.types import Ref, f32, vec3
from taichi_render.kernels.lang.vectors import clamp
from taichi_render.kernels.textures.bindings import apply_textures, apply_vertex_colors
from taichi_render.kernels.textures.normals import brushing_direction

_MASK_TAPS = 16


def _own_material(scene: Expression, index: Expression) -> Expression:
    """A copy that may be changed, if materials vary over surfaces."""
    material = material_of(scene, index)
    return material.local_copy() if scene.features.copies_materials else material


@ti.func
def interaction_at(
    scene: Ref, surface: Ref, differentials: Ref, random_state: Ref, with_colors: Ref
) -> SurfaceInteraction:
    """Apply the textures, and `with_colors` the vertex colours. May tilt the shading normal."""
    material, coat_normal = _own_material(scene, surface.object), surface.shading_normal
    if ti.static(scene.features.vertex_colors and with_colors):
        apply_vertex_colors(scene, surface, material)
    if ti.static(scene.features.textures):
        apply_textures(
            scene, surface, differentials, _MASK_TAPS, random_state, material, coat_normal
        )
    tangent = vec3(0.0)
    if ti.static(scene.features.anisotropy):
        tangent = brushing_direction(scene, surface, material)
    return SurfaceInteraction(surface, material, coat_normal, differentials, tangent, variable(1.0))


@ti.func
def coverage(scene: Ref, material: Ref) -> f32:
    """The share of a ray that meets the surface. The rest passes as if nothing were there."""
    weight = 1.0
    if ti.static(scene.features.cutouts):
        weight = clamp(material.opacity, 0.0, 1.0)
        if material.opacity_cutoff >= 0.0:
            weight = ti.select(material.opacity >= material.opacity_cutoff, 1.0, 0.0)
    return weight


def just_beyond(distance: Expression) -> Expression:
    """Where to go on from, so that a ray through an edge meets only one of its two triangles."""
    return distance * (1.0 + 4.0 * ROUNDING)
