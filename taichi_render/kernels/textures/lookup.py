"""The value of any texture."""

import taichi as ti

from taichi_render.kernels.layouts import Filter, TextureKind
from taichi_render.kernels.structs import Struct
from taichi_render.kernels.textures.image import bilinear
from taichi_render.kernels.textures.procedural import checker, fractal_noise
from taichi_render.kernels.vectors import Ref, mix, vec2, vec4


class Footprint(Struct):
    """A pixel's pre-image in texture space: the parallelogram centre ± dx/2 ± dy/2."""

    center: vec2
    dx: vec2
    dy: vec2


@ti.func
def look_up(scene: Ref, texture: Ref, footprint: Ref, random_state: Ref) -> vec4:
    """Linear RGBA."""
    value = vec4(0.0)
    if texture.kind == TextureKind.IMAGE:
        image, nearest = scene.images[texture.image], texture.filter == Filter.NEAREST
        value = bilinear(scene, image, footprint.center, texture.wrap_s, texture.wrap_t, nearest)
    elif ti.static(scene.features.procedural_textures):
        share = 0.0
        if texture.kind == TextureKind.CHECKER:
            share = checker(footprint.center)
        else:
            share = fractal_noise(footprint.center, texture.octaves, texture.seed)
        value = vec4(mix(texture.color0, texture.color1, share), 1.0)
    return value
