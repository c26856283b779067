"""Where a ray stopped, with the material as it is at that point."""

from dataclasses import dataclass, replace

import taichi as ti

from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.surface import Surface
from taichi_render.kernels.lang.compiler import Changed, CompileTimeObject, Expression, variable
from taichi_render.kernels.lang.types import Ref, vec3
from taichi_render.kernels.textures.bindings import apply_vertex_colors


@dataclass
class SurfaceInteraction(CompileTimeObject):
    """Its variables are `si`."""

    surface: Expression
    material: Expression
    coat_normal: Expression
    differentials: Expression
    tangent: Expression
    """The direction of anisotropy."""
    ior: Expression = None
    """With `Features.varying_ior`: for this ray, and over that of what lies outside."""
    flags: Expression = None
    """Among panes: the material's, for this ray."""
    t: Expression = None
    """With `Features.volumetric`: the `t_min` of a ray that is to go on from here."""
    is_boundary: Expression = None
    """Likewise: whether it only leads into another volume."""


def material_of(scene: Expression, index: Expression) -> Expression:
    """Of an object."""
    return scene.materials[scene.objects[index].material]


def blank_interaction(scene: Expression) -> SurfaceInteraction:
    """Variables for `cast.examine` to fill."""
    material = scene.materials[0].local_copy()
    return SurfaceInteraction(
        variable(Surface()), material, variable(vec3(0.0)), variable(Differentials()),
        variable(vec3(0.0)), variable(1.0), variable(0), variable(0.0), variable(0),
    )  # fmt: skip


def with_own_material(scene: Expression, si: SurfaceInteraction) -> SurfaceInteraction:
    """Only a kernel that needs to copy materials pays for it."""
    if scene.features.copies_materials:
        return si
    return replace(si, material=material_of(scene, si.surface.object))


def with_relative_ior(scene: Expression, si: SurfaceInteraction) -> SurfaceInteraction:
    """After `medium.meet_body`."""
    return (
        replace(si, material=Changed(si.material, ior=si.ior)) if scene.features.varying_ior else si
    )


def finished(scene: Expression, si: SurfaceInteraction) -> SurfaceInteraction:
    """After `cast.examine`."""
    si = with_relative_ior(scene, with_own_material(scene, si))
    return (
        replace(si, material=Changed(si.material, flags=si.flags)) if scene.features.panes else si
    )


@ti.func
def copy_material(scene: Ref, surface: Ref, material: Ref) -> None:
    """Fill a local copy with the surface's material, under its vertex colours."""
    material.words = material_of(scene, surface.object).words
    if ti.static(scene.features.vertex_colors):
        apply_vertex_colors(scene, surface, material)
