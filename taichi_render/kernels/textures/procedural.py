"""Checkers and noise. Each gives the share of a texture's second colour."""

import taichi as ti

from taichi_render.kernels.sampler import mix_bits, unit_float
from taichi_render.kernels.vectors import clamp, dot, f32, i32, mix, u32, vec2
from taichi_render.kernels.warps import on_circle


@ti.func
def checker(place: vec2) -> f32:
    within = place - ti.floor(place)
    return ti.select((within.x >= 0.5) != (within.y >= 0.5), 1.0, 0.0)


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
def fractal_noise(place: vec2, octaves: i32, seed: i32) -> f32:
    value, amplitude, amplitudes = 0.0, 1.0, 0.0
    for octave in range(octaves):
        value += amplitude * _gradient_noise(place / amplitude, mix_bits(u32(seed * 16 + octave)))
        amplitudes += amplitude
        amplitude *= 0.5
    return 0.5 + value / amplitudes * 0.5**0.5
