"""Volumes whose density varies, and null-collision tracking through them.

A grid fills the unit cube, with a value at the centre of each voxel. Its index runs through the
channels fastest, and then z, y and x. A word holds two values, each as its square root in 16 bits.

A coarse grid of *majorants* bounds the density. A ray meets tentative collisions at that rate. Each
is a real one, or a *null* one, which it flies through (Kutz et al., "Spectral and Decomposition
Tracking", 2017).
"""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, components
from taichi_render.kernels.lang.types import TINY, Ref, f32, i32, ivec3, vec3
from taichi_render.kernels.lang.vectors import (
    clamp,
    dot,
    max_component,
    maximum,
    minimum,
    mix,
    square,
)
from taichi_render.kernels.media.stretch import Flight, channel_pmfs, collision_rates
from taichi_render.kernels.sampling.sampler import next_random

LEVELS = 0xFFFF
_MOST_TURNS = 30_000
_FAINT = 0.05
"""A weaker ray plays Russian roulette."""


def _index(place: Expression, size: Expression) -> Expression:
    (x, y, z), (_, rows, columns) = components(place), components(size)
    return (x * rows + y) * columns + z


@ti.func
def _stored(scene: Ref, first: i32, index: i32) -> f32:
    """Times LEVELS²."""
    return square(f32((scene.texels[first + (index >> 1)] >> ((index & 1) << 4)) & LEVELS))


@ti.func
def _interpolated(scene: Ref, first: i32, corner: i32, steps: ivec3, share: vec3) -> f32:
    planes = [0.0, 0.0]
    for x in ti.static(range(2)):
        lines = [0.0, 0.0]
        for y in ti.static(range(2)):
            index = corner + x * steps.x + y * steps.y
            near, far = _stored(scene, first, index), _stored(scene, first, index + steps.z)
            lines[y] = mix(near, far, share.z)
        planes[x] = mix(lines[0], lines[1], share.y)
    return mix(planes[0], planes[1], share.x) * (1 / LEVELS**2)


@ti.func
def grid_value(scene: Ref, first: i32, size: ivec3, channels: Ref, point: vec3) -> vec3:
    """From 0 to 1, trilinear."""
    place = clamp(point * size - 0.5, 0.0, size - 1.0)
    low = ti.cast(place, i32)
    steps = ti.select(low + 1 < size, ivec3(size.y * size.z, size.z, 1) * channels, 0)
    corner, value = _index(low, size) * channels, vec3(0.0)
    if ti.static(channels == 1):
        value = vec3(_interpolated(scene, first, corner, steps, place - low))
    else:
        for channel in range(3):
            value = vec3(
                value.yz, _interpolated(scene, first, corner + channel, steps, place - low)
            )
    return value


@ti.func
def density_at(scene: Ref, volume: Ref, point: vec3) -> vec3:
    channels = ti.static(scene.features.density_channels)
    density = grid_value(scene, volume.density, volume.density_size, channels, point)
    return minimum(density, volume.most_density)


@ti.func
def scattering_at(scene: Ref, volume: Ref, point: vec3, density: vec3) -> vec3:
    scattering = volume.scattering * density
    channels = ti.static(scene.features.albedo_channels)
    if ti.static(channels > 0):
        scattering *= grid_value(scene, volume.albedo, volume.albedo_size, channels, point)
    return scattering


@ti.func
def _free_depth(random_state: Ref) -> f32:
    return -ti.log(1.0 - next_random(random_state))


@ti.func
def _collide(
    scene: Ref, volume: Ref, point: vec3, majorant: f32, throughput: vec3, may_scatter: Ref,
    random_state: Ref, flight: Ref,
) -> None:  # fmt: skip
    density = density_at(scene, volume, point)
    extinction = volume.extinction * density + volume.own_absorption
    passing = maximum(1.0 - extinction * (1.0 / majorant), 0.0)
    if ti.static(may_scatter):
        flight.emitted += flight.weight * volume.emission * density * (1.0 / majorant)
        flight.scattering = scattering_at(scene, volume, point, density)
        rates = collision_rates(flight.scattering, extinction)
        rate = dot(channel_pmfs(throughput * flight.weight), rates)
        flight.scatters = next_random(random_state) * majorant < rate
        passing *= majorant / maximum(majorant - rate, TINY)
        passing = ti.select(flight.scatters, flight.scattering * (1.0 / rate), passing)
    flight.weight *= passing
    strength = max_component(flight.weight)
    if strength < _FAINT and not flight.scatters:
        flight.weight *= ti.select(
            next_random(random_state) * _FAINT < strength, _FAINT / strength, 0.0
        )


@ti.func
def track(
    scene: Ref, volume: Ref, stretch: Ref, throughput: vec3, may_scatter: Ref, random_state: Ref
) -> Flight:
    """Unless it `may_scatter`, this is ratio tracking, and the weight is the transmittance."""
    flight, size = Flight(weight=vec3(1.0)), volume.majorant_size
    origin, direction = (
        stretch.origin * volume.cells_across,
        stretch.direction * volume.cells_across,
    )
    cell = ti.cast(clamp(origin, 0.0, size - 1.0), i32)
    per_cell, steps = 1.0 / abs(direction), ti.select(direction < 0.0, -1, 1)
    walls = abs(cell + ti.select(direction < 0.0, 0.0, 1.0) - origin) * per_cell
    least = max_component(volume.own_absorption)
    depth, is_flying, turns = _free_depth(random_state), True, 0
    while is_flying and turns < _MOST_TURNS:
        turns += 1
        index = _index(ti.max(ti.min(cell, size - 1), 0), size)
        bound = minimum(
            _stored(scene, volume.majorants, index) * (1 / LEVELS**2), volume.most_density
        )
        majorant = bound * volume.majorant_scale + least
        wall = minimum(-max_component(-walls), stretch.length)
        depth_left = majorant * (wall - flight.distance)
        if depth < depth_left:
            flight.distance += depth / majorant
            point = stretch.origin + stretch.direction * flight.distance
            _collide(scene, volume, point, majorant, throughput, may_scatter, random_state, flight)
            is_flying = not flight.scatters and max_component(flight.weight) > 0.0
            depth = _free_depth(random_state)
        else:
            depth -= depth_left
            flight.distance, is_flying = wall, wall < stretch.length
            cell += ti.select(walls <= wall, steps, 0)
            walls += ti.select(walls <= wall, per_cell, 0.0)
    # A NaN has the sample reported, whether we have cut the loop short or a driver has.
    flight.weight = ti.select(is_flying, ti.math.nan, flight.weight)
    flight.lit = ti.select(flight.scatters, flight.weight, 0.0)
    return flight
