"""From a surface point to a place (s, t) in a texture."""

import taichi as ti

from taichi_render.kernels.camera import camera_pose
from taichi_render.kernels.geometry.chart import Chart, chart_at
from taichi_render.kernels.lang.types import Ref, vec2, vec3
from taichi_render.kernels.lang.vectors import columns, dot, maximum
from taichi_render.kernels.layouts import Mapping


@ti.func
def _screen_chart(scene: Ref, surface: Ref) -> Chart:
    """Where the camera sees the point: (0, 0) at the picture's bottom left, (1, 1) top right."""
    position, axes = camera_pose(scene, surface.time)
    right, up, forward = columns(axes)
    offset = surface.position - position
    view = vec2(dot(offset, right), dot(offset, up))
    if not scene.settings.orthographic:
        depth = maximum(dot(offset, forward), 1e-12)
        view /= depth
        right, up = (right - forward * view.x) / depth, (up - forward * view.y) / depth
    scale = 0.5 / scene.settings.half_view
    return Chart(0.5 + (view - scene.settings.view_center) * scale, right * scale.x, up * scale.y)


@ti.func
def surface_chart(scene: Ref, surface: Ref, texture: Ref) -> Chart:
    """The coordinates of the texture's mapping, before its transform."""
    chart = Chart()
    if texture.mapping != Mapping.SCREEN:
        chart = chart_at(scene, surface, texture.mapping)
    elif ti.static(scene.features.projections):
        chart = _screen_chart(scene, surface)
    return chart


@ti.func
def texture_chart(texture: Ref, chart: Ref) -> Chart:
    s, t, place = texture.s_row, texture.t_row, vec3(chart.place, 1.0)
    return Chart(
        vec2(dot(s, place), dot(t, place)),
        chart.gradient_x * s.x + chart.gradient_y * s.y,
        chart.gradient_x * t.x + chart.gradient_y * t.y,
    )
