"""The part of a ray that runs through one volume, and what may befall it there."""

import taichi as ti

from taichi_render.kernels.geometry.placement import placement_of, point_in_object
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import TINY, Ref, f32, i32, u1, vec3
from taichi_render.kernels.lang.vectors import apply, max_component, maximum, minimum, total
from taichi_render.kernels.layouts import NONE, Volume
from taichi_render.kernels.media.medium import AIR, volume_in

_LONGEST = 4e12
"""Beyond any coordinate, and its square is still finite."""


class Stretch(Struct):
    volume: i32  # 0 if the ray meets none
    start: f32  # along the ray
    length: f32
    origin: vec3  # at `start`, in a bounded volume's cube
    direction: vec3  # likewise, for each metre


class Flight(Struct):
    """Weights multiply the throughput that the path had when the stretch began."""

    scatters: i32
    distance: f32  # from the stretch's start, to where it scatters or where lights are sampled
    weight: vec3  # of the path that goes on
    emitted: vec3
    lit: vec3  # of the light that is scattered at `distance`; 0 if none is to be sampled
    pdf: f32  # of `distance`, in a homogeneous volume
    scattering: vec3  # the coefficient there


def volume_at(scene: Expression, row: Expression) -> Volume:
    return Volume(scene.materials[row].words)


def channel_pmfs(throughput: Expression) -> Expression:
    """With each colour sampled by its share of the throughput, their sum can never grow.

    That is MIS across the channels, over the whole path (Miller et al., "A Null-Scattering Path
    Integral Formulation of Light Transport", 2019).
    """
    return (throughput + TINY) * (1.0 / total(throughput + TINY))


def collision_rates(scattering: Expression, extinction: Expression) -> Expression:
    """What is absorbed beyond these is taken off the weight, so dark media add no noise."""
    return minimum(4.0 * scattering, extinction)


@ti.func
def stretch_of(scene: Ref, medium: Ref, ray: Ref, start: f32, end: f32, is_closed: u1) -> Stretch:
    """Unless it `is_closed`, the ray meets nothing more, and so cannot be inside a body."""
    stretch = Stretch(ti.select(is_closed or medium.inside == AIR, volume_in(scene, medium), 0))
    start, end = maximum(start, -_LONGEST), minimum(end, _LONGEST)
    if stretch.volume != 0:
        volume = volume_at(scene, stretch.volume)
        if volume.is_bounded:
            origin, direction = ray.origin, ray.direction
            if volume.object != NONE:
                placement = placement_of(scene, volume.object, ray.time)
                origin = point_in_object(placement, origin)
                direction = apply(placement.object_from_world, direction)
            origin = apply(volume.cube_from_local, origin) + volume.cube_shift
            direction = apply(volume.cube_from_local, direction)
            direction = ti.select(abs(direction) < 1e-20, 1e-20, direction)
            to_low, to_high = -origin / direction, (1.0 - origin) / direction
            start = maximum(start, max_component(minimum(to_low, to_high)))
            end = minimum(end, -max_component(-maximum(to_low, to_high)))
            stretch.origin, stretch.direction = origin + direction * start, direction
    stretch.start, stretch.length = start, end - start
    stretch.volume = ti.select(end > start, stretch.volume, 0)
    return stretch
