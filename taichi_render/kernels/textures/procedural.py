"""Checkers and noise. Each gives the share of a texture's second colour."""

import taichi as ti

from taichi_render.kernels.lang.types import TINY, f32, i32, u32, vec2
from taichi_render.kernels.lang.vectors import clamp, dot, maximum, mix, on_circle
from taichi_render.kernels.sampling.hashing import mix_bits, unit_float

_VANISHING_WIDTH = 1.6
"""In cells. A box this wide averages gradient noise away."""


@ti.func
def checker(place: vec2) -> f32:
    within = place - ti.floor(place)
    return ti.select((within.x >= 0.5) != (within.y >= 0.5), 1.0, 0.0)


@ti.func
def checker_mean(center: vec2, widths: vec2) -> f32:
    """Over a rectangle, exactly: a checker is the product of a square wave in s and one in t.

    Whole periods of a wave cancel. What is left of the interval is measured from the nearest edge,
    so that a narrow one keeps its precision.
    """
    edge = ti.floor(2.0 * center + 0.5)
    offset = center - 0.5 * edge
    # The wave is +1 after an even edge, and its integral the distance to the nearest such edge.
    low, high = offset - 0.5 * widths, offset + 0.5 * widths
    integral = abs(high - ti.floor(high + 0.5)) - abs(low - ti.floor(low + 0.5))
    inside_one_square = abs(offset) >= 0.5 * widths
    waves = ti.select(offset >= 0.0, 1.0, -1.0)
    waves = ti.select(inside_one_square, waves, integral / maximum(widths, TINY))
    waves *= 1.0 - 2.0 * (edge - 2.0 * ti.floor(0.5 * edge))
    return 0.5 - 0.5 * waves.x * waves.y


@ti.func
def _gradient_noise(place: vec2, seed: u32) -> f32:
    """Perlin's noise with the quintic fade, within ±√½."""
    cell = ti.floor(clamp(place, -1e9, 1e9))
    within = place - cell
    fade = within * within * within * (within * (within * 6.0 - 15.0) + 10.0)
    value = 0.0
    for corner in range(4):
        right, above = corner & 1, corner >> 1
        bits = mix_bits(mix_bits(seed + u32(int(cell.x) + right)) + u32(int(cell.y) + above))
        offset = vec2(right, above)
        weight = mix(1.0 - fade, fade, offset)
        value += weight.x * weight.y * dot(on_circle(unit_float(bits)), within - offset)
    return value


@ti.func
def fractal_noise(place: vec2, width: f32, octaves: i32, seed: i32) -> f32:
    """Octaves fade out as a footprint of this width would average them away."""
    value, amplitude, amplitudes = 0.0, 1.0, 0.0
    for octave in range(octaves):
        left = 1.0 - width / (_VANISHING_WIDTH * amplitude)
        if left > 0.0:
            noise = _gradient_noise(place / amplitude, mix_bits(u32(seed * 16 + octave)))
            value += noise * amplitude * left * left * (3.0 - 2.0 * left)
        amplitudes += amplitude
        amplitude *= 0.5
    return 0.5 + value / amplitudes * 0.5**0.5
