"""Photon maps, and the hash grid that finds the photons near a point.

A launch has a map for each of its samples. Each path owns a few slots for photons, so memory is
fixed and tracing takes no locks. A counting sort then lists the photons bucket by bucket.
"""

from typing import Any

import taichi as ti

from taichi_render.kernels.features import Features
from taichi_render.kernels.integrators.light.adjoint import LEAST_COSINE
from taichi_render.kernels.jobs import ByFeatures, job
from taichi_render.kernels.lang.compiler import Expression, assign, element
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.types import PI, Ref, f32, i32, ivec3, u32, vec3
from taichi_render.kernels.lang.vectors import dot, length_squared, maximum, square
from taichi_render.kernels.lights.emission import EMISSION_BUFFERS
from taichi_render.kernels.sampling.hashing import mix_bits, unit_float

BUCKETS_AT_ONCE = 64
_MOST_IN_BUCKET = 128
"""A fuller bucket is thinned at random, so that the focus of a lens takes a bounded time."""
_SAME_SURFACE = 0.7
"""The least cosine between the normals of a photon and of a point on the same surface."""


class Photon(Record):
    position: vec3
    normal: vec3  # of the true surface, on the side that it came from
    wi: vec3  # back to where it came from
    flux: vec3
    bounces: i32  # before it landed
    from_lamp: i32  # by delta bounces alone, so that no ray from the camera can find this light


class CausticPhoton(Photon):
    onward: f32  # the part of it that the path took on from here
    fence: vec3  # see `fences`
    second_fence: vec3
    list_entry: i32  # not its own: see `listed`


def photon_layout(features: Features) -> type[Photon]:
    return CausticPhoton if features.caustic_photons else Photon


class Bucket(Record):
    count: i32  # before thinning
    first: i32  # in the list
    kept: i32


GATHERING_BUFFERS = {"photons": ByFeatures(photon_layout), "buckets": Bucket, "photon_list": i32}
PHOTON_BUFFERS = EMISSION_BUFFERS | GATHERING_BUFFERS
PHOTON_BUFFERS |= {
    "photon_counts": i32,  # how many of its slots each path has filled
    "listed_photons": i32,  # how much of the list has been given to buckets
}
PHOTON_NUMBERS = {
    "radius": f32,
    "cell_width": f32,  # at least twice that, so that the ball touches eight cells at most
    "photon_paths": i32,  # of one map
    "photon_slots": i32,  # of one path
    "bucket_count": i32,  # of one map: a power of two, and at least BUCKETS_AT_ONCE
    "first_photon_map": i32,  # the sample that it belongs to
    "ceiling": f32,  # see `hybrid`
}
photon_job = job(PHOTON_BUFFERS, **PHOTON_NUMBERS)


def listed(scene: Any, entry: Expression) -> Expression:
    """The photon at a place in the list. `hybrid` has no buffer to spare for that, on Metal."""
    if scene.features.caustic_photons:
        return scene.photons[entry].list_entry
    return element(scene.photon_list, entry)


@ti.func
def _grid_place(scene: Ref, point: vec3) -> vec3:
    return (point - scene.settings.camera_position) * (1.0 / scene.launch.cell_width)


@ti.func
def _bucket_of(scene: Ref, cell: ivec3, photon_map: i32) -> i32:
    """The low bits are the cell's parities, so the eight round a corner never share a bucket."""
    block = u32(cell.x >> 1) * 0x1E35A7BD + u32(cell.y >> 1) * 0x2545F491
    block = mix_bits(block + u32(cell.z >> 1) * 0x61C88647)
    parities = (cell.x & 1) | (cell.y & 1) << 1 | (cell.z & 1) << 2
    count = scene.launch.bucket_count
    return photon_map * count + ((i32(block) << 3 | parities) & (count - 1))


@ti.func
def bucket_near(scene: Ref, point: vec3, corner: i32, photon_map: i32) -> i32:
    """One of the eight that hold all photons within the radius."""
    lowest = ti.cast(ti.floor(_grid_place(scene, point) - 0.5), i32)
    return _bucket_of(scene, lowest + ivec3(corner & 1, corner >> 1 & 1, corner >> 2), photon_map)


@ti.func
def bucket_holding(scene: Ref, point: vec3, path: i32) -> i32:
    cell = ti.cast(ti.floor(_grid_place(scene, point)), i32)
    return _bucket_of(scene, cell, ti.raw_div(path, scene.launch.photon_paths))


@ti.func
def place_in_launch(scene: Ref, path: i32) -> tuple[i32, i32]:
    """The sample whose map a path belongs to, and its number among that map's paths."""
    photon_map = ti.raw_div(path, scene.launch.photon_paths)
    return scene.launch.first_photon_map + photon_map, path - photon_map * scene.launch.photon_paths


@ti.func
def photon_weight(scene: Ref, photon: Ref, position: vec3, normal: vec3) -> f32:
    """From its flux to the radiance × solid angle that it brings to a point.

    Density estimation with Epanechnikov's kernel, 2(1 − d²/r²) / πr². In a volume, where neither
    has a normal, it is 15(1 − d²/r²) / 8πr³.
    """
    inverse_r2, offset = 1.0 / square(scene.launch.radius), position - photon.position
    nearness, weight = 1.0 - length_squared(offset) * inverse_r2, 0.0
    if ti.static(scene.features.media):
        is_in_volume = length_squared(normal) == 0.0
        if is_in_volume and length_squared(photon.normal) == 0.0:
            weight = maximum(nearness, 0.0) * inverse_r2 * (15 / (8 * PI)) / scene.launch.radius
        nearness = ti.select(is_in_volume, 0.0, nearness)
    if nearness > 0.0:
        # In a corner, photons on the other wall make up for the part of the disk that it cuts
        # off. Those on its far side would be a leak.
        if abs(dot(photon.normal, normal)) > _SAME_SURFACE or dot(photon.normal, offset) > 0.0:
            cosine = maximum(abs(dot(photon.wi, normal)), dot(photon.wi, photon.normal))
            weight = nearness * inverse_r2 * (2 / PI) / maximum(cosine, LEAST_COSINE)
    return weight


@ti.func
def kept_fraction(bucket: Ref) -> f32:
    return _MOST_IN_BUCKET / f32(ti.max(bucket.count, _MOST_IN_BUCKET))


@photon_job
@ti.func
def empty_buckets(scene: Ref, group: i32) -> None:
    if group == 0:
        scene.listed_photons[0] = 0
    for index in range(group * BUCKETS_AT_ONCE, (group + 1) * BUCKETS_AT_ONCE):
        bucket = scene.buckets[index]
        bucket.count, bucket.kept = 0, 0


@photon_job
@ti.func
def place_buckets(scene: Ref, group: i32) -> None:
    """Give each bucket its stretch of the list."""
    needed = 0
    for index in range(group * BUCKETS_AT_ONCE, (group + 1) * BUCKETS_AT_ONCE):
        needed += scene.buckets[index].count
    first = ti.atomic_add(scene.listed_photons[0], needed)
    for index in range(group * BUCKETS_AT_ONCE, (group + 1) * BUCKETS_AT_ONCE):
        bucket = scene.buckets[index]
        bucket.first = first
        first += bucket.count


@photon_job
@ti.func
def list_photons(scene: Ref, path: i32) -> None:
    sample, number = place_in_launch(scene, path)
    slots, of_pass = (
        scene.launch.photon_slots,
        mix_bits(mix_bits(u32(scene.settings.seed)) + u32(sample)),
    )
    for slot in range(scene.photon_counts[path]):
        index = path * slots + slot
        bucket = scene.buckets[bucket_holding(scene, scene.photons[index].position, path)]
        u = unit_float(mix_bits(mix_bits(of_pass) ^ u32(number * slots + slot)))
        if u < kept_fraction(bucket):
            place = ti.atomic_add(bucket.kept, 1)
            assign(listed(scene, bucket.first + place), index)


@photon_job
@ti.func
def sort_buckets(scene: Ref, group: i32) -> None:
    """Threads list photons in no fixed order. This gives each bucket's the same on every run."""
    for index in range(group * BUCKETS_AT_ONCE, (group + 1) * BUCKETS_AT_ONCE):
        first = scene.buckets[index].first
        for entry in range(first + 1, first + scene.buckets[index].kept):
            photon, place = listed(scene, entry), entry
            while place > first and listed(scene, ti.max(place - 1, 0)) > photon:
                assign(listed(scene, place), listed(scene, place - 1))
                place -= 1
            assign(listed(scene, place), photon)
