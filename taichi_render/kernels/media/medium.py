"""The medium that a ray is in, and Beer's law along it. Every integrator keeps one `Medium`."""

import taichi as ti

from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, vec3
from taichi_render.kernels.lang.vectors import dot, max_component
from taichi_render.kernels.layouts import MaterialFlag


class Medium(Struct):
    absorption: vec3


@ti.func
def transmittance(scene: Ref, medium: Ref, distance: f32) -> vec3:
    """Beer's law: the share of the light that is left after this distance."""
    left = vec3(1.0)
    if ti.static(scene.features.absorption):
        if max_component(medium.absorption) > 0.0:
            left = ti.exp(medium.absorption * -distance)
    return left


@ti.func
def travel_to(scene: Ref, medium: Ref, si: Ref, distance: f32) -> vec3:
    """The transmittance of a ray that has met `si`.

    Meeting glass from behind shows that the ray was inside it, however it got there. `medium` is
    corrected to say so.
    """
    if ti.static(scene.features.absorption):
        if not si.surface.front and si.material.flags & MaterialFlag.REFRACTS:
            medium.absorption = si.material.absorption
    return transmittance(scene, medium, distance)


@ti.func
def medium_towards(scene: Ref, medium: Ref, si: Ref, wi: vec3) -> Medium:
    """What a ray runs through if it leaves `si` along `wi`, having arrived in `medium`."""
    beyond = medium
    if ti.static(scene.features.absorption):
        if dot(wi, si.surface.normal) < 0.0 and si.material.flags & MaterialFlag.REFRACTS:
            beyond.absorption = ti.select(si.surface.front, si.material.absorption, 0.0)
    return beyond
