"""A training path's first three bounces, which are told afterwards what light they led to."""

import taichi as ti

from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, ivec3, vec3
from taichi_render.kernels.lang.vectors import minimum, square
from taichi_render.kernels.learning.tables import BINS, GuideTally, add_to_tally

_OPEN = -1.0
_MOST_CONTRIBUTION = 100.0
"""Times the pixel's brightness. One firefly must not own a histogram."""


class Trail(Struct):
    """Each vector has a component for each bounce, the latest first."""

    bins: ivec3  # the cell times BINS, plus the bin
    earlier: vec3  # the luminance that the path had gathered, with this vertex's NEE
    densities: vec3  # how much more often than by the cosine the guide gave this direction
    strengths: vec3  # the throughput that it would have had without the guide; 0 for no bounce


@ti.func
def note_bounce(trail: Ref, cell: i32, direction_bin: i32, density: f32, strength: f32) -> None:
    if trail.strengths.z == 0.0:
        trail.bins = ivec3(cell * BINS + direction_bin, trail.bins.xy)
        trail.earlier = vec3(_OPEN, trail.earlier.xy)
        trail.densities = vec3(density, trail.densities.xy)
        trail.strengths = vec3(strength, trail.strengths.xy)


@ti.func
def note_arrival(trail: Ref, gathered: f32) -> None:
    """At the next vertex, when the shadow ray of the last has been counted."""
    trail.earlier.x = ti.select(trail.earlier.x == _OPEN, gathered, trail.earlier.x)


@ti.func
def tally_trail(scene: Ref, trail: Ref, gathered: f32, pixel_brightness: f32) -> None:
    for bounce in range(3):
        strength = trail.strengths[bounce]
        if strength > 0.0:
            found = minimum(gathered - trail.earlier[bounce], _MOST_CONTRIBUTION * pixel_brightness)
            cell, direction_bin = trail.bins[bounce] // BINS, trail.bins[bounce] % BINS
            row = cell * GuideTally.SIZE
            error = square(found / pixel_brightness) * trail.densities[bounce]
            add_to_tally(scene, 2 * (row + direction_bin), error)
            add_to_tally(scene, 2 * (row + GuideTally.VISITS), 1.0)
            radiance = found / (strength * scene.launch.brightness)
            add_to_tally(scene, 2 * (row + GuideTally.SQUARED_RADIANCE), square(radiance))
