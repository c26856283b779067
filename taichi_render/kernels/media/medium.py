"""The bodies that a ray is in, and Beer's law along it. Every integrator keeps one `Medium`.

A *body* is the inside of an object that refracts, or that has an `interior`. Its number is its
precedence, and in the low bits one more than the material row of its substance; 0 is air.
Where bodies overlap the greatest number fills the space, and the others' surfaces are *false* there
(Schmidt and Budge, "Simple Nested Dielectrics in Ray Traced Images", 2002).
"""

from itertools import pairwise

import taichi as ti

from taichi_render.kernels.geometry.surface import is_above
from taichi_render.kernels.lang.compiler import Expression, components, variable, vector
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, ivec4, vec3
from taichi_render.kernels.lang.vectors import max_component
from taichi_render.kernels.media.dispersion import ior_for

AIR = 0
SUBSTANCE_BITS = 20
_LEAST_STEP = 1e-3
"""Of the index at a rough surface. With none, Walter's formulas divide by zero."""


class Medium(Struct):
    inside: i32
    outer: ivec4  # the other bodies, greatest first; only with `Features.nesting`
    wavelength: f32  # see `dispersion`


@ti.func
def medium_from(bodies: ivec4) -> Medium:
    """As `pack.bodies` stores it for a camera or a light."""
    return Medium(bodies.x, ivec4(bodies.y, bodies.z, bodies.w, AIR))


def _substance(body: Expression) -> Expression:
    return body & ((1 << SUBSTANCE_BITS) - 1)


def _material_in(scene: Expression, body: Expression) -> Expression:
    return scene.materials[ti.max(_substance(body) - 1, 0)]


def _listed(medium: Expression) -> list[Expression]:
    return [medium.inside, *components(medium.outer)]


def _with(medium: Expression, body: Expression) -> Medium:
    """If there is no room, the least is forgotten until the ray leaves it."""
    others = [
        ti.max(lesser, ti.min(greater, body)) for greater, lesser in pairwise(_listed(medium))
    ]
    return Medium(ti.max(medium.inside, body), vector(others), medium.wavelength)


def _without(medium: Expression, body: Expression) -> Medium:
    pairs = pairwise([*_listed(medium), AIR])
    inside, *others = (ti.select(own > body, own, lesser) for own, lesser in pairs)
    return Medium(inside, vector(others), medium.wavelength)


def _entered_as(medium: Expression, body: Expression) -> Expression:
    """The body itself, or else one of its substance, as several objects may bound one; or AIR."""
    found = variable(AIR)
    for own in _listed(medium):
        is_better = (found != body) & (_substance(own) == _substance(body))
        found = variable(ti.select(is_better & ((found == AIR) | (own == body)), own, found))
    return found


def body_of(scene: Expression, surface: Expression) -> Expression:
    return scene.objects[surface.object].body


def is_inside(scene: Expression, medium: Expression, surface: Expression) -> Expression:
    """Whether the ray is known to run through the substance that this surface bounds."""
    return (medium.inside != AIR) & (
        _substance(medium.inside) == _substance(body_of(scene, surface))
    )


@ti.func
def across(scene: Ref, medium: Ref, surface: Ref) -> Medium:
    """What lies beyond a surface."""
    body, beyond = body_of(scene, surface), medium
    if body != AIR:
        if ti.static(not scene.features.nesting):
            beyond.inside = ti.select(surface.front, body, AIR)
        elif surface.front:
            beyond = _with(medium, body)
        else:
            beyond = _without(medium, _entered_as(medium, body))
    return beyond


@ti.func
def meet_body(scene: Ref, medium: Ref, si: Ref) -> bool:
    """Whether a surface is a true one. Sets `si.ior`.

    Meeting a body from behind shows that the ray was inside it, however it got there. `medium` is
    corrected to say so.
    """
    body, is_true = body_of(scene, si.surface), True
    if ti.static(scene.features.varying_ior):
        si.ior = ior_for(scene, si.material, medium)
    if ti.static(not scene.features.nesting):
        if body != AIR and not si.surface.front:
            medium.inside = body
    else:
        if body != AIR:
            if not si.surface.front and _entered_as(medium, body) == AIR:
                medium.become(_with(medium, body))
            beyond = across(scene, medium, si.surface).inside
            is_true = _substance(beyond) != _substance(medium.inside)
            outside = ti.select(si.surface.front, medium.inside, beyond)
            if outside != AIR:
                si.ior /= ior_for(scene, _material_in(scene, outside), medium)
            if abs(si.ior - 1.0) < _LEAST_STEP and si.material.roughness > 0.0:
                si.ior = 1.0 + _LEAST_STEP
    return is_true


@ti.func
def volume_in(scene: Ref, medium: Ref) -> i32:
    """The row of its `Volume`, or 0."""
    row = scene.settings.air_volume
    if medium.inside != AIR:
        row = _material_in(scene, medium.inside).volume
    return row


@ti.func
def transmittance(scene: Ref, medium: Ref, distance: f32) -> vec3:
    """Beer's law: the share of the light that is left after this distance."""
    left = vec3(1.0)
    if ti.static(scene.features.absorption):
        if medium.inside != AIR:
            absorption = _material_in(scene, medium.inside).absorption
            if max_component(absorption) > 0.0:
                left = ti.exp(absorption * -distance)
    return left


@ti.func
def medium_towards(scene: Ref, medium: Ref, surface: Ref, wi: vec3) -> Medium:
    """What a ray runs through if it leaves a surface along `wi`, having arrived in `medium`."""
    onward = medium
    if ti.static(scene.features.bodies):
        if not is_above(surface, wi):
            onward = across(scene, medium, surface)
    return onward
