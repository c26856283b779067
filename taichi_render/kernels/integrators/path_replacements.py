"""Where the path tracer in SIMD lanes does not simply run a function's source in place."""

from typing import Any

from taichi_render.kernels.features import Features
from taichi_render.kernels.film import add_sample
from taichi_render.kernels.geometry.points import sphere_in_slot
from taichi_render.kernels.integrators import hybrid
from taichi_render.kernels.integrators.catcher import catch_shadow
from taichi_render.kernels.integrators.path import visit
from taichi_render.kernels.integrators.photon.caustics import choose_photon
from taichi_render.kernels.lang.simd.outlining import outlined
from taichi_render.kernels.lang.simd.program import lane_by_lane, value_by_value
from taichi_render.kernels.learning.cache import add_to_cache
from taichi_render.kernels.learning.trail import note_arrival, note_bounce, tally_trail
from taichi_render.kernels.lights.tree_lanes import FOR_FEW_LIGHTS, FOR_MANY_LIGHTS
from taichi_render.kernels.materials import shading
from taichi_render.kernels.materials.albedo import albedo_at
from taichi_render.kernels.sampling.sampler import draw, sobol_by_bits, sobol_by_bytes
from taichi_render.kernels.textures.bindings import apply_textures, multiply_words
from taichi_render.kernels.textures.image import bilinear, srgb_by_series, srgb_by_table

_OUTLINED = draw, bilinear, albedo_at, shading.evaluate
_OUTLINED_IF_DETAILED = apply_textures, catch_shadow, visit, hybrid.visit
"""This costs a few per cent of speed, and saves about a quarter of the time to compile."""
_REPLACEMENTS = {
    sobol_by_bytes: sobol_by_bits,
    srgb_by_table: srgb_by_series,
    multiply_words: value_by_value(multiply_words, "first"),
    **{each: outlined(each) for each in _OUTLINED},
    sphere_in_slot: lane_by_lane(sphere_in_slot),
    add_sample: lane_by_lane(add_sample),
    note_bounce: lane_by_lane(note_bounce),
    note_arrival: lane_by_lane(note_arrival),
    tally_trail: lane_by_lane(tally_trail),
    add_to_cache: lane_by_lane(add_to_cache),
    choose_photon: lane_by_lane(choose_photon),
}


def replacements_for(features: Features) -> dict[Any, Any]:
    replacements = _REPLACEMENTS | (FOR_FEW_LIGHTS if features.few_lights else FOR_MANY_LIGHTS)
    if features.detailed:
        replacements |= {each: outlined(each) for each in _OUTLINED_IF_DETAILED}
    return replacements
