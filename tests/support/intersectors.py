"""Casting given rays with each of the renderer's intersectors."""

from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
import taichi as ti

from support.rendering import on_device
from taichi_render.kernels.bvh.stream_lanes import collect, hand_in
from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.bvh.traversal_stream import Walks, walk_all
from taichi_render.kernels.geometry.ray import Ray, is_found
from taichi_render.kernels.geometry.surface import spawn_ray, surface_at
from taichi_render.kernels.integrators.path_wavefront_cpu import (
    RAYS,
    SCRATCH_BUFFERS,
    scratch_words,
)
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.compiler import thread_index
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.simd.program import lane_by_lane, lane_numbers, run_in_lanes
from taichi_render.kernels.lang.simd.routines import WIDTH
from taichi_render.kernels.lang.types import FAR, Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import dot, normalize
from taichi_render.kernels.layouts import NONE
from taichi_render.rows import unit_rows

INTERSECTORS = ["thread", "stream", "exhaustive", pytest.param("vulkan", marks=pytest.mark.slow)]
"""A ray to a thread; SIMD lanes through the BVH; lanes against everything; a thread on a GPU."""
MISS = -1


class Cast(Record):
    origin: vec3
    direction: vec3
    from_triangle: i32
    from_instance: i32
    onward: vec3  # from the hit, turned to the side that the ray came from
    distance: f32
    front: i32


@ti.func
def ray_of(scene: Ref, index: i32) -> Ray:
    row = scene.casts[index]
    return Ray(row.origin, row.direction, 0.0, FAR, 0.0, row.from_triangle, row.from_instance)


@ti.func
def store(scene: Ref, index: i32, distance: f32, front: i32, onward: Ref) -> None:
    row = scene.casts[index]
    row.store("distance", distance)
    row.store("origin", onward.origin)
    row.store("direction", onward.direction)
    row.front, row.from_triangle = front, onward.from_triangle
    row.from_instance = onward.from_instance


@ti.func
def report(scene: Ref, index: i32, ray: Ref, hit: Ref) -> None:
    """The row's ray is replaced by the one that leaves the hit."""
    front, onward, distance = 0, ray, hit.t
    if is_found(hit) and not scene.launch.any_hit:
        surface, wanted = surface_at(scene, ray, hit), scene.casts[index].onward
        lift = abs(dot(wanted, surface.normal)) + 1e-3 - dot(wanted, surface.normal)
        front, distance = surface.front, surface.distance
        onward = spawn_ray(surface, normalize(wanted + surface.normal * lift))
    store(scene, index, ti.select(is_found(hit), distance, MISS), front, onward)


@job({"casts": Cast}, any_hit=i32)
@ti.func
def cast_in_thread(scene: Ref, index: i32) -> None:
    ray = ray_of(scene, index)
    report(scene, index, ray, intersect(scene, ray, scene.launch.any_hit))


@ti.func
def _hand_in(scene: Ref, walks: Ref, group: Ref, first: Ref) -> None:
    hand_in(scene, walks, group, ray_of(scene, first + lane_numbers()), scene.launch.any_hit)


@ti.func
def _collect(scene: Ref, walks: Ref, group: Ref, first: Ref) -> None:
    ray = ray_of(scene, first + lane_numbers())
    report(scene, first + lane_numbers(), ray, collect(scene, walks, group, ray, True))


IN_LANES = {store: lane_by_lane(store)}


@ti.func
def _either(scene: Ref, walks: Ref, group: Ref, first: Ref, collecting: Ref) -> None:
    if collecting:
        _collect(scene, walks, group, first)
    else:
        _hand_in(scene, walks, group, first)


@job({"casts": Cast, **SCRATCH_BUFFERS}, block=1, any_hit=i32)
@ti.func
def cast_in_lanes(scene: Ref, block: i32) -> None:
    walks = Walks(scene, RAYS, thread_index() * RAYS)
    for collecting in range(2):
        for group in range(RAYS // WIDTH):
            first = block * RAYS + group * WIDTH
            run_in_lanes(_either, scene, walks, group, first, collecting, replacing=IN_LANES)
        walk_all(scene, walks)


def cast_rays(scene, origins, directions, intersector):
    """Each ray is cast for any hit, for the nearest, and then on from there to the same side."""
    few = 1 << 30 if intersector == "exhaustive" else 0
    with patch("taichi_render.pack.packing.FEW_PRIMITIVES", few):
        device = on_device(scene, "vulkan" if intersector == "vulkan" else "cpu")
    in_lanes = intersector in ("stream", "exhaustive")
    for name, words in scratch_words(device.features).items() if in_lanes else ():
        device.write_zeros(name, (device.session.threads, words), np.int32)

    def cast(rays, any_hit):
        padded = Cast.zeros(-(-len(rays) // RAYS) * RAYS)
        padded[:] = np.resize(rays, len(padded))
        device.write("casts", padded)
        how = (cast_in_lanes, len(padded) // RAYS) if in_lanes else (cast_in_thread, len(padded))
        device.launch(how[0], 0, how[1], any_hit=any_hit)
        return device.read("casts")[: len(rays)]

    rays = Cast.zeros(len(directions))
    rays["origin"], rays["direction"] = origins, directions
    rays["from_triangle"] = rays["from_instance"] = NONE
    rays["onward"] = unit_rows(np.random.default_rng(0).normal(size=(len(rays), 3)))
    nearest = cast(rays, any_hit=False)
    return SimpleNamespace(
        origin=rays["origin"],
        direction=rays["direction"],
        distance=nearest["distance"],
        front=nearest["front"],
        blocked=cast(rays, any_hit=True)["distance"] != MISS,
        hits_again=(cast(nearest, any_hit=False)["distance"] != MISS) & (nearest["distance"] > 0),
    )
