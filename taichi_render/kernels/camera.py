"""Camera rays. In the camera's own space +x is right, +y is up and +z is forward."""

import taichi as ti

from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.placement import turning
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.lang.types import Ref, f32, i32, mat3, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    apply,
    columns,
    dot,
    from_columns,
    length,
    maximum,
    minimum,
    mix,
    on_circle,
)
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.sampling.sampler import CAMERA_GROUP, SHUTTER_GROUP, draw
from taichi_render.kernels.sampling.warps import in_disk

INVERSE_CDF_CELLS = 1024
"""Of the tables of the pixel filter and the Airy pattern."""


@ti.func
def camera_pose(scene: Ref, time: f32) -> tuple[vec3, mat3]:
    """The centre of the lens, and `world_from_camera`."""
    settings = scene.settings
    position, axes = settings.camera_position, settings.world_from_camera
    if ti.static(scene.features.motion):
        position += settings.camera_travel * time
        turn = turning(settings.camera_turn_axis, settings.camera_turn_angle * time)
        right, up, forward = columns(axes)
        axes = from_columns(apply(turn, right), apply(turn, up), apply(turn, forward))
    return position, axes


@ti.func
def lead_pose(scene: Ref, time: f32) -> tuple[vec3, mat3]:
    """`camera_pose`, moved forward by `Settings.lead`."""
    position, axes = camera_pose(scene, time)
    if ti.static(scene.features.motion):
        position = ti.select(scene.settings.lead > 0.0, scene.settings.lead_center, position)
    else:
        position = scene.settings.lead_center
    return position, axes


@ti.func
def ray_through(scene: Ref, start: vec2, slope: vec2, time: f32) -> tuple[Ray, f32]:
    """The ray that is at start + slope × depth, and its length for each unit of depth."""
    settings = scene.settings
    center, axes = lead_pose(scene, time)
    aim = apply(axes, vec3(slope, 1.0))
    stretch = length(aim)
    origin = center + apply(axes, vec3(start + slope * settings.lead, 0.0))
    near, far = (
        maximum(settings.near - settings.lead, 0.0),
        maximum(settings.far - settings.lead, 0.0),
    )
    return Ray(
        origin, aim * (1.0 / stretch), near * stretch, far * stretch, time, NONE, NONE
    ), stretch


@ti.func
def quantile(scene: Ref, table: i32, u: f32) -> f32:
    place = u * INVERSE_CDF_CELLS
    entry = table + int(place)
    return mix(scene.tables[entry], scene.tables[entry + 1], place - int(place))


@ti.func
def _filter_offset(scene: Ref, u: f32) -> f32:
    """Samples are placed as the pixel filter says, so all weigh the same."""
    offset = u - 0.5
    if scene.settings.filter_table != NONE:
        offset = quantile(scene, scene.settings.filter_table, u)
    return offset


@ti.func
def camera_ray(scene: Ref, pixel: i32, sampler: Ref) -> tuple[Ray, Differentials]:
    """The ray of one sample. Pixels are numbered row by row from the top left."""
    settings = scene.settings
    u = draw(scene, sampler, CAMERA_GROUP)
    row = ti.raw_div(pixel, settings.width)
    x = f32(pixel - row * settings.width) + 0.5 + _filter_offset(scene, u.x)
    y = f32(row) + 0.5 + _filter_offset(scene, u.y)
    pixel_size = 2.0 * settings.half_view / vec2(settings.width, settings.height)
    view = vec2(x - 0.5 * settings.width, 0.5 * settings.height - y) * pixel_size
    view += settings.view_center

    start, slope = vec2(0.0), view
    if settings.orthographic:
        start, slope = view, vec2(0.0)

    time = 0.0
    if ti.static(scene.features.motion or scene.features.diffraction):
        v = draw(scene, sampler, SHUTTER_GROUP)
        time = mix(settings.shutter.x, settings.shutter.y, v.x)
        if ti.static(scene.features.diffraction):
            angle = settings.diffraction * quantile(scene, settings.diffraction_table, v.z)
            slope += on_circle(v.w) * angle

    if settings.lens_radius > 0.0:
        # From anywhere on the lens, aim at the point that the central ray has in focus.
        lens = in_disk(u.zw) * settings.lens_radius
        start += lens
        slope -= lens * settings.inverse_focus_distance

    ray, stretch = ray_through(scene, start, slope, time)
    differentials = Differentials()
    if ti.static(scene.features.footprints):
        # With n samples, a footprint is 1/√n of a pixel wide. n is the planned spp, or more.
        steps = pixel_size * minimum(settings.footprint_scale, ti.rsqrt(f32(sampler.index + 1)))
        right, up, _ = columns(camera_pose(scene, time)[1])
        direction = ray.direction
        step_x, step_y = right * steps.x, up * -steps.y
        if settings.orthographic:
            differentials.origin_dx, differentials.origin_dy = step_x, step_y
        else:
            differentials.direction_dx = (step_x - direction * dot(direction, step_x)) / stretch
            differentials.direction_dy = (step_y - direction * dot(direction, step_y)) / stretch
            differentials.origin_dx = step_x * settings.lead
            differentials.origin_dy = step_y * settings.lead
    return ray, differentials
