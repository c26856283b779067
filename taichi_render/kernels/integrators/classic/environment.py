"""Environment mapping (Blinn and Newell 1976): the mean of the map over a ray's footprint."""

import taichi as ti

from taichi_render.kernels.lang.types import PI, Ref, f32, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import apply, clamp, length, maximum, minimum
from taichi_render.kernels.layouts import Wrap
from taichi_render.kernels.lights.environment import map_place
from taichi_render.kernels.textures.image import bilinear

_MOST_TAPS = 8


@ti.func
def _level_at(scene: Ref, level: i32, place: vec2) -> vec3:
    image = scene.images[scene.settings.environment_image + level]
    return bilinear(scene, image, place, Wrap.REPEAT, Wrap.CLAMP, False).xyz


@ti.func
def _map_step(scene: Ref, direction: vec3, turn: vec3, cos_latitude: f32) -> vec2:
    """How far the place in the map moves when the direction changes by `turn`."""
    rotation = scene.settings.environment_from_world
    d, change = apply(rotation, direction), apply(rotation, turn)
    radius = maximum(cos_latitude, 1e-4)
    longitude = (d.x * change.z - d.z * change.x) / (radius * radius)
    return clamp(vec2(longitude / (2 * PI), change.y / (radius * PI)), -1.0, 1.0)


@ti.func
def environment_seen(scene: Ref, direction: vec3, differentials: Ref) -> vec3:
    """Taps along the footprint's longer side, each from the mip levels that fit its shorter one."""
    radiance = vec3(1.0)
    if ti.static(scene.features.environment_map):
        place, cos_latitude = map_place(scene, direction)
        image = scene.images[scene.settings.environment_image]
        texels = vec2(image.width, image.height)
        dx = _map_step(scene, direction, differentials.direction_dx, cos_latitude)
        dy = _map_step(scene, direction, differentials.direction_dy, cos_latitude)
        along_x, along_y = length(dx * texels), length(dy * texels)
        longer, width = maximum(along_x, along_y), maximum(minimum(along_x, along_y), 1.0)
        taps = i32(clamp(longer / width + 0.5, 1.0, _MOST_TAPS))
        # 0.7 of the width, as bilinear blending adds blur of its own; 1.442695 is 1/ln 2.
        level = ti.log(maximum(0.7 * maximum(width, longer / taps), 1.0)) * 1.442695
        level = minimum(level, scene.settings.environment_levels - 1)
        lower, step = i32(level), ti.select(along_x > along_y, dx, dy)
        radiance = vec3(0.0)
        for look in range(2 * taps):
            weight = ti.select(look & 1, level - lower, 1.0 - (level - lower))
            if weight > 0.0:
                tap = place + step * (((look >> 1) + 0.5) / taps - 0.5)
                radiance += _level_at(scene, lower + (look & 1), tap) * (weight / taps)
    return radiance * scene.settings.environment_color
