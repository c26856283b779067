"""From a point in the scene to the picture: the inverse of `camera.camera_ray`."""

import taichi as ti

from taichi_render.kernels.camera import INVERSE_CDF_CELLS, lead_pose, quantile
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, vec2, vec3, vec4
from taichi_render.kernels.lang.vectors import apply, apply_transposed, length, on_circle
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.sampling.warps import in_disk, invert_cdf


class Projection(Struct):
    place: vec2  # in pixels, from the picture's top left corner
    direction: vec3  # to the camera
    target: vec3  # where the camera's ray to the point would start, on the near plane
    importance: f32  # pixels per unit area across that ray; zero if the point is out of view


@ti.func
def filter_radius(scene: Ref) -> f32:
    radius = 0.5
    if scene.settings.filter_table != NONE:
        radius = -scene.tables[scene.settings.filter_table]
    return radius


@ti.func
def filter_weight(scene: Ref, offset: f32) -> f32:
    """The density with which a camera ray is placed this far from its pixel's centre."""
    weight, table = 1.0, scene.settings.filter_table
    if table != NONE:
        _, _, width = invert_cdf(scene.tables, table, INVERSE_CDF_CELLS, offset)
        weight = 1.0 / (INVERSE_CDF_CELLS * width)
    return weight


@ti.func
def project(scene: Ref, point: vec3, time: f32, u: vec4) -> Projection:
    """`u.xy` gives the place on the lens, and `u.zw` a pinhole's diffraction."""
    settings = scene.settings
    position, axes = lead_pose(scene, time)
    local = apply_transposed(axes, point - position)
    depth, projection = local.z + settings.lead, Projection()
    if settings.near < depth < settings.far:
        lens = in_disk(u.xy) * settings.lens_radius
        tilt = lens * -settings.inverse_focus_distance  # against the pixel's central ray
        if ti.static(scene.features.diffraction):
            angle = settings.diffraction * quantile(scene, settings.diffraction_table, u.z)
            tilt += on_circle(u.w) * angle
        start, slope = lens, (local.xy - lens) / depth
        view, magnification = slope - tilt, 1.0 / (depth * depth)
        if settings.orthographic:
            start, slope = local.xy - tilt * depth, tilt
            view, magnification = start - lens, 1.0

        half_size = 0.5 * vec2(settings.width, settings.height)
        pixels_per_unit = half_size / settings.half_view
        from_center = (view - settings.view_center) * pixels_per_unit * vec2(1.0, -1.0)
        beyond = abs(from_center) - half_size + 0.5
        if ti.max(beyond.x, beyond.y) < filter_radius(scene):
            aim = apply(axes, vec3(slope, 1.0))
            stretch = length(aim)
            near = ti.max(settings.near, settings.lead)
            target = position + apply(axes, vec3(start + slope * near, near - settings.lead))
            importance = pixels_per_unit.x * pixels_per_unit.y * magnification * stretch
            projection = Projection(half_size + from_center, aim / -stretch, target, importance)
    return projection
