"""Casting a ray to the first thing that stops it: traversal, textures and cut-outs together.

This is most of a kernel's code, so an integrator should call it from one place.
"""

from enum import IntEnum

import taichi as ti

from taichi_render.kernels.compiler import CompileTimeObject, Expression
from taichi_render.kernels.geometry.differentials import Differentials, carry_to_surface
from taichi_render.kernels.geometry.ray import is_found
from taichi_render.kernels.geometry.surface import Surface, surface_at
from taichi_render.kernels.geometry.traversal import intersect
from taichi_render.kernels.layouts import NONE, MaterialFlag
from taichi_render.kernels.sampler import next_random
from taichi_render.kernels.textures.bindings import apply_textures, apply_vertex_colors
from taichi_render.kernels.vectors import Ref, i32, vec3


class Purpose(IntEnum):
    """What a ray is cast for."""

    SHADOW = 0  # only whether anything is in the way
    SCATTERED = 1
    CAMERA = 2  # as SCATTERED, but it passes culled back faces


class Vertex(CompileTimeObject):
    """Where a ray stopped, with the material as it is at that point."""

    def __init__(
        self, surface: Expression, material: Expression, coat_normal: Expression, spread: Expression
    ) -> None:
        self.surface, self.material, self.coat_normal = surface, material, coat_normal
        self.differentials = spread


def _material_of(scene: Expression, surface: Expression) -> Expression:
    return scene.materials[scene.objects[surface.object].material]


def _either(scene: Expression, surface: Expression, local_copy: Expression) -> Expression:
    """Only a scene whose materials vary over a surface pays for copying them."""
    return local_copy if scene.features.varying_materials else _material_of(scene, surface)


@ti.func
def _may_let_through(scene: Ref, hit: Ref) -> bool:
    index = hit.instance
    if index == NONE:
        index = scene.triangles[hit.triangle].object
    return (scene.materials[scene.objects[index].material].flags & MaterialFlag.CUT_OUT) != 0


@ti.func
def _stops_ray(scene: Ref, surface: Ref, material: Ref, purpose: i32, random_state: Ref) -> bool:
    stops = True
    if ti.static(scene.features.cutouts):
        if material.opacity_cutoff >= 0.0:
            stops = material.opacity >= material.opacity_cutoff
        elif material.opacity < 1.0:
            stops = next_random(random_state) < material.opacity
    if ti.static(scene.features.culling):
        if purpose == Purpose.CAMERA and not surface.front:
            stops = stops and (material.flags & MaterialFlag.BACK_CULLED) == 0
    return stops


@ti.func
def cast(
    scene: Ref, whole_ray: Ref, differentials: Ref, purpose: i32, random_state: Ref
) -> tuple[bool, Vertex]:
    """Whether the ray was stopped, and where; for a shadow ray the vertex means nothing."""
    features = scene.features
    ray = whole_ray
    surface, coat_normal, arrived = Surface(), vec3(0.0), Differentials()
    material = scene.materials[0].local_copy()
    stopped, any_hit = False, purpose == Purpose.SHADOW
    while True:
        hit = intersect(scene, ray, any_hit)
        stopped = is_found(hit)
        if not stopped:
            break
        if any_hit:
            if ti.static(features.cutouts):
                # That may not be the first cut-out on the ray, so start again, in order.
                any_hit = not _may_let_through(scene, hit)
            if any_hit:
                break
        else:
            surface = surface_at(scene, ray, hit)
            coat_normal = surface.shading_normal
            if ti.static(features.footprints):
                arrived = carry_to_surface(differentials, ray.direction, surface)
            if ti.static(features.varying_materials):
                material.words = _material_of(scene, surface).words
                if ti.static(features.vertex_colors):
                    apply_vertex_colors(scene, surface, material)
                if ti.static(features.textures):
                    apply_textures(scene, surface, arrived, random_state, material, coat_normal)
            here = _either(scene, surface, material)
            if _stops_ray(scene, surface, here, purpose, random_state):
                break
            ray.t_min = hit.t
    return stopped, Vertex(surface, _either(scene, surface, material), coat_normal, arrived)
