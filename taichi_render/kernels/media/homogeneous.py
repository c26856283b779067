"""Free flight through a volume that is the same everywhere, in closed form."""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, variable
from taichi_render.kernels.lang.types import BELOW_ONE, TINY, Ref, f32, u1, vec2, vec3
from taichi_render.kernels.lang.vectors import dot, max_component, maximum, minimum
from taichi_render.kernels.media.stretch import Flight, collision_rates


def beer(depth: Expression) -> Expression:
    """What is left after this optical depth."""
    depth = variable(depth)
    return ti.select(depth < 80.0, ti.exp(-minimum(depth, 80.0)), 0.0)


def mean_transmittance(depth: Expression) -> Expression:
    """Over a stretch of this optical depth: (1 − e⁻ᵈ) / d."""
    depth = variable(depth)
    near_zero = 1.0 - depth * (0.5 - depth * (1 / 6))
    return ti.select(depth < 0.03, near_zero, (1.0 - beer(depth)) / maximum(depth, TINY))


@ti.func
def of_channel(values: vec3, pmfs: vec3, u: f32) -> f32:
    return ti.select(u < pmfs.x, values.x, ti.select(u < pmfs.x + pmfs.y, values.y, values.z))


@ti.func
def lit_pdf(volume: Ref, length: f32, pmfs: vec3, is_forced: u1, distance: f32) -> f32:
    """That `fly_evenly` has lights sampled at this distance."""
    rates = collision_rates(volume.scattering, volume.extinction)
    density = ti.select(is_forced, 1.0 / (length * mean_transmittance(rates * length)), rates)
    return dot(pmfs, density * beer(rates * distance))


@ti.func
def fly_evenly(volume: Ref, length: f32, pmfs: vec3, is_forced: u1, u: vec2) -> Flight:
    """If `is_forced`, lights are sampled even if the path flies through, as thin fog needs."""
    scattering, extinction = volume.scattering, volume.extinction
    rates = collision_rates(scattering, extinction)
    depth = of_channel(rates, pmfs, u.y) * length
    mean = mean_transmittance(depth)
    chance = depth * mean
    flight = Flight(u.x < chance, scattering=scattering)

    # Either way, what is left of u.x gives a distance, as if there had been a collision.
    within = ti.select(flight.scatters, u.x / chance, (u.x - chance) / (1.0 - chance))
    share = minimum(within * chance, BELOW_ONE)
    growth = ti.select(share < 0.01, 1.0 + share * (0.5 + share / 3), -ti.log(1.0 - share) / share)
    flight.distance = length * minimum(within * mean * growth, 1.0)

    arriving = scattering * beer(extinction * flight.distance)
    if flight.scatters:
        flight.weight = arriving / maximum(dot(pmfs, rates * beer(rates * flight.distance)), TINY)
    else:
        passing = dot(pmfs, beer(rates * length))
        flight.weight = beer(extinction * length) / maximum(passing, TINY)
    if (flight.scatters or is_forced) and max_component(scattering) > 0.0:
        flight.pdf = lit_pdf(volume, length, pmfs, is_forced, flight.distance)
        flight.lit = arriving / maximum(flight.pdf, TINY)
    if max_component(volume.emission) > 0.0:
        flight.emitted = volume.emission * length * mean_transmittance(extinction * length)
    return flight
