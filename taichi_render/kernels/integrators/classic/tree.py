"""One sample's tree of rays.

A colour is linear in those of its secondary rays. So in place of recursing, each ray carries its
weight in the pixel, and adds what it finds straight to the sum.
"""

import functools

import taichi as ti

from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.camera import camera_pose, camera_ray
from taichi_render.kernels.cast import is_culled
from taichi_render.kernels.film import add_sample, samples_due
from taichi_render.kernels.geometry.differentials import Differentials, carry_to_surface
from taichi_render.kernels.geometry.ray import is_found
from taichi_render.kernels.geometry.surface import surface_at
from taichi_render.kernels.integrators.classic.branches import (
    add_passing_ray,
    add_secondary_rays,
    has_secondary_rays,
)
from taichi_render.kernels.integrators.classic.environment import environment_seen
from taichi_render.kernels.integrators.classic.illumination import Lit, Numbers, View, illuminate
from taichi_render.kernels.integrators.classic.interactions import coverage, interaction_at
from taichi_render.kernels.integrators.classic.journal import RayEntry, note
from taichi_render.kernels.integrators.classic.lights import (
    emission_mis_weight,
    environment_after_mis,
)
from taichi_render.kernels.integrators.classic.pending import Branch, Pending, pop
from taichi_render.kernels.integrators.classic.polygons import Corners, corners_at
from taichi_render.kernels.integrators.classic.reflection import local_weight
from taichi_render.kernels.integrators.classic.shadow_maps import render_depth
from taichi_render.kernels.integrators.classic.tables import (
    CLASSIC_BUFFERS,
    ShadingMode,
    Variant,
    camera_view,
    classic_view,
)
from taichi_render.kernels.interaction import SurfaceInteraction, with_relative_ior
from taichi_render.kernels.jobs import Job, job
from taichi_render.kernels.lang.types import FAR, Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import clamp, columns, dot, max_component, mix
from taichi_render.kernels.layouts import NONE, MaterialFlag
from taichi_render.kernels.materials.shading import emitted, scatters
from taichi_render.kernels.media.medium import Medium, across, medium_from, meet_body, transmittance
from taichi_render.kernels.sampling.sampler import start_sample

# The user is told if the rays that were left out weigh more than this, summed over R, G and B.
_NOTICEABLE = 3e-3


@ti.func
def _view_of(scene: Ref, branch: Ref, surface: Ref) -> View:
    direction = branch.ray.direction
    eye = branch.ray.origin - direction * branch.travelled
    view = View(-direction, eye, scene.settings.orthographic, surface.shading_normal)
    if scene.classic.distant_viewer and branch.level == 0:
        _, axes = camera_pose(scene, surface.time)
        view.to_viewer, view.is_distant = -columns(axes)[2], True
    view.has_glossy_rays = scene.variant.sampled and branch.level + 1 < scene.classic.levels
    return view


@ti.func
def _arrive(
    scene: Ref, branch: Ref, hit: Ref, numbers: Ref
) -> tuple[SurfaceInteraction, Corners, View]:
    """The surface and its material, as this object's kind of shading interpolates them."""
    surface = surface_at(scene, branch.ray, hit)
    corners, differentials = Corners(), Differentials()
    if ti.static(scene.variant.polygons):
        corners = corners_at(scene, surface, branch.level == 0)
    if ti.static(scene.has_footprints):
        differentials = carry_to_surface(branch.differentials, branch.ray.direction, surface)
    view = _view_of(scene, branch, surface)
    si = interaction_at(
        scene, surface, differentials, numbers.state, ti.static(not scene.variant.polygons)
    )
    if ti.static(scene.variant.polygons):
        if corners.mode != ShadingMode.PHONG:  # normal maps need lighting at each pixel
            surface.shading_normal, si.coat_normal = view.smooth_normal, view.smooth_normal
        if ti.static(scene.features.vertex_colors):
            view.paint = si.material.color
            si.material.store("color", view.paint * corners.color.xyz)
            si.material.store("opacity", si.material.opacity * corners.color.w)
    return si, corners, view


@ti.func
def _depth_cue(scene: Ref, surface: Ref) -> f32:
    """s, the share of its own colour that a surface keeps."""
    depths, scales = scene.classic.cue_depths, scene.classic.cue_scales
    position, axes = camera_pose(scene, surface.time)
    depth = dot(surface.position - position, columns(axes)[2])
    return mix(scales.x, scales.y, clamp((depth - depths.x) / (depths.y - depths.x), 0.0, 1.0))


@ti.func
def _meet(scene: Ref, branch: Ref, si: Ref) -> tuple[f32, Medium]:
    """The share of the ray that the surface stops, and what the rest goes on in."""
    covered, is_true = coverage(scene, si.material), True
    if ti.static(scene.features.culling):
        if branch.level == 0 and is_culled(scene, branch.medium, si):
            covered = 0.0
    if ti.static(scene.features.bodies):
        if covered > 0.0:
            is_true = meet_body(scene, branch.medium, si)
    beyond = branch.medium
    if not is_true:
        covered, beyond = 0.0, across(scene, branch.medium, si.surface)
    return covered, beyond


@ti.func
def _shade(scene: Ref, branch: Ref, hit: Ref, numbers: Ref, pending: Ref) -> vec3:
    """The colour of a surface without that of its secondary rays, which it adds to `pending`."""
    met, corners, view = _arrive(scene, branch, hit, numbers)
    si, siblings = with_relative_ior(scene, met), pending.size
    surface, material = si.surface, si.material
    covered, beyond = _meet(scene, branch, met)
    stretch = ti.max(surface.distance - branch.ray.t_min, 0.0)
    unabsorbed = transmittance(scene, branch.medium, stretch)
    branch.weight *= unabsorbed
    view.medium = branch.medium
    if ti.static(scene.features.cutouts or scene.features.culling or scene.features.nesting):
        if covered < 1.0:
            add_passing_ray(scene, branch, hit.t, 1.0 - covered, beyond, pending)

    glow, color = vec3(0.0), vec3(0.0)
    if covered > 0.0:
        if material.flags & MaterialFlag.EMITS:
            glow = emitted(scene, si) * emission_mis_weight(scene, branch.ray, branch.pdf, surface)
        lit, is_lit = Lit(vec3(0.0), vec3(1.0)), scatters(scene, si) and scene.classic.levels > 0
        if is_lit:
            lit = illuminate(scene, si, corners, view, numbers)
        cue = 1.0
        if branch.level == 0:
            cue = _depth_cue(scene, surface)
        color = (glow + lit.color) * local_weight(scene, material)
        color = color * lit.unpainted + scene.classic.shadow_color * (1.0 - lit.unpainted)
        color = (color * cue + scene.classic.cue_color * (1.0 - cue)) * covered
        if ti.static(scene.variant.secondary_rays):
            if (
                is_lit
                and branch.level + 1 < scene.classic.levels
                and has_secondary_rays(scene, material)
            ):
                weight = lit.unpainted * (cue * covered)
                add_secondary_rays(scene, branch, si, weight, numbers, pending, siblings)
    note(
        scene, RayEntry, spawn=branch.spawn, origin=branch.ray.origin,
        direction=branch.ray.direction, object=surface.object, triangle=surface.triangle,
        front=surface.front, distance=surface.distance, position=surface.position,
        normal=surface.shading_normal, emitted=glow, own_color=color, unabsorbed=unabsorbed,
    )  # fmt: skip
    return color


@ti.func
def _miss(scene: Ref, branch: Ref) -> vec3:
    color = vec3(0.0)
    if branch.level > 0 or scene.settings.environment_visible:
        color = environment_seen(scene, branch.ray.direction, branch.differentials)
    if ti.static(scene.features.environment_map):
        if branch.pdf < FAR:
            color = environment_after_mis(scene, branch.pdf, color)
    note(
        scene, RayEntry, spawn=branch.spawn, origin=branch.ray.origin,
        direction=branch.ray.direction, object=NONE, emitted=color, own_color=color,
        unabsorbed=vec3(1.0),
    )  # fmt: skip
    return color


@ti.func
def trace(scene: Ref, pixel: i32, index: i32) -> tuple[vec3, f32]:
    """One sample's colour and alpha."""
    numbers = Numbers(start_sample(scene, pixel, index))
    ray, differentials = camera_ray(camera_view(scene), pixel, numbers.sampler)
    branch = Branch(
        ray, differentials, vec3(1.0), pdf=FAR, travelled=scene.settings.lead, spawn=NONE
    )
    branch.medium = medium_from(scene.settings.camera_medium)
    pending = Pending(scene, branch)
    color, alpha, unfinished = vec3(0.0), 1.0, True
    while unfinished:
        hit, found = intersect(scene, branch.ray, False), vec3(0.0)
        if is_found(hit):
            found = _shade(scene, branch, hit, numbers, pending)
        else:
            found = _miss(scene, branch)
            alpha -= ti.select(branch.level == 0, max_component(branch.weight), 0.0)
        color += branch.weight * found
        unfinished = pop(pending, branch)
    if pending.left_out > _NOTICEABLE:
        scene.classic.tree_was_cut = 1
    # Some drivers end a long loop on their own. A NaN has the sample reported, not used in part.
    return ti.select(unfinished, ti.math.nan, color), alpha


@functools.cache
def pixel_job(variant: Variant) -> Job:
    @ti.func
    def trace_pixel(scene: Ref, item: i32) -> None:
        pixel, first, stop = samples_due(scene, item)
        for index in range(first, stop):
            color, alpha = trace(classic_view(scene, variant), pixel, index)
            add_sample(scene, pixel, index, color, alpha)

    return job(CLASSIC_BUFFERS)(trace_pixel)


@functools.cache
def depth_job(variant: Variant) -> Job:
    """Its index is a texel of the shadow map of the launch's `light`."""

    @ti.func
    def render_texel(scene: Ref, texel: i32) -> None:
        render_depth(classic_view(scene, variant), scene.launch.light, texel)

    return job(CLASSIC_BUFFERS, light=i32)(render_texel)
