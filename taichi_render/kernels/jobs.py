"""Jobs: what a device can be asked to run on a scene.

A job is a `ti.func` of `(scene, index)`, run in parallel for a range of indices. Through `scene` it
sees the packed scene's buffers and its own by name, and its numbers as `scene.launch`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import taichi as ti

from taichi_render.kernels import layouts
from taichi_render.kernels.bvh.packets import BOX_ROWS, TRIANGLE_ROWS
from taichi_render.kernels.features import BvhLayout, Features
from taichi_render.kernels.geometry.points import POINT_ROWS
from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.compiler import Expression, OnDemand
from taichi_render.kernels.lang.kernel import Kernel
from taichi_render.kernels.lang.records import FirstRow, Record, Records
from taichi_render.kernels.lang.types import f32, i32, ivec2

Buffers = Mapping[str, Any]
"""The element of each buffer: a Taichi type, a `Record` class, or one that is `Single`."""


class Single(NamedTuple):
    """A buffer of one record, which kernels see as that record."""

    layout: type[Record]


class ByFeatures(NamedTuple):
    """A buffer whose element depends on what the kernel is specialised to."""

    element: Callable[[Features], Any]


@dataclass(frozen=True, eq=False)
class Job:
    function: Callable[..., None]
    buffers: Buffers
    """Beyond the scene's."""
    numbers: Mapping[str, Any]
    """The type of each that a launch gives it, beyond its samples and the film's layers."""
    block: int = 64
    """How many indices a CPU thread, or a GPU's block of threads, takes at a time."""
    length: Callable[[Any], Expression] | None = None
    """Of a range that only the device knows. The launch's own is then just its upper bound."""
    setup: Callable[[Any], None] | None = None
    """Run by one thread, before the others."""


def job(buffers: Buffers | None = None, block: int = 64, **numbers: Any) -> Callable[..., Job]:
    """Makes a `Job` of a `ti.func`."""
    return lambda function: Job(function, buffers or {}, numbers, block)


def scene_buffers(layout: BvhLayout) -> Buffers:
    lanes, rows = ti.types.vector, ti.types.matrix
    return {
        "settings": Single(layouts.Settings),
        "node_bounds": rows(BOX_ROWS, layout.node_width, f32),  # see `bvh.traversal`
        "node_children": lanes(layout.node_width, i32),
        "leaf_vertices": rows(TRIANGLE_ROWS, layout.leaf_width, f32),
        "leaf_triangles": rows(2, layout.leaf_width, i32),  # their indices, and their `delays`
        "leaf_changes": rows(TRIANGLE_ROWS, layout.leaf_width, f32),
        "point_leaves": rows(POINT_ROWS, layout.leaf_width, f32),
        "point_indices": i32,
        "point_colors": layouts.PointColor,
        "objects": layouts.Object,
        "motions": layouts.Motion,
        "triangles": layouts.Triangle,
        "quads": layouts.Quad,
        "quad_groups": layouts.QuadGroup,
        "vertices": layouts.Vertex,
        "vertex_extras": layouts.VertexExtras,
        "vertex_changes": layouts.VertexChange,
        "materials": layouts.Material,
        "bindings": layouts.Binding,
        "textures": layouts.Texture,
        "images": layouts.Image,
        "texels": i32,
        "lamps": layouts.Lamp,
        "emitters": layouts.Emitter,
        "light_rows": lanes(layouts.LIGHT_TREE_WIDTH, f32),  # see `lights.tree`
        "light_children": i32,
        "tables": f32,
        "sobol": ivec2,
        "film": f32,
        "first_due": i32,  # see `film`
    }


def compile_job(
    job: Job, features: Features, threads: int | None = None, cores: int | None = None
) -> Kernel:
    """Its kernel also takes the `start` and `stop` of the indices.

    Taichi starts 131,072 Vulkan threads for any range that is not a constant, and a software
    driver runs them all. With `threads` it starts so many, and no range may be longer.
    On the CPU it uses `cores`, or all of Taichi's.
    """
    buffers = {
        name: kind.element(features) if isinstance(kind, ByFeatures) else kind
        for name, kind in {**scene_buffers(features.layout), **job.buffers}.items()
    }

    def body(numbers: Mapping[str, Expression], arrays: Mapping[str, Expression]) -> None:
        def view(name: str) -> Any:
            return _view(buffers[name], arrays[name])

        def scene() -> OnDemand:
            launch = OnDemand(set(numbers), numbers.__getitem__)
            return OnDemand(buffers, view, features=features, launch=launch)

        def stop() -> Expression:
            return job.length(scene()) if job.length else numbers["stop"]

        if job.setup is not None:
            job.setup(scene())
        ti.loop_config(block_dim=job.block)
        if threads is None:
            with compiler.range_loop(numbers["start"], stop()) as index:
                job.function(scene(), index)
            return
        with compiler.range_loop(0, threads) as thread:
            index = compiler.variable(numbers["start"] + thread)
            with compiler.if_block(index < stop()):
                job.function(scene(), index)

    numbers = dict.fromkeys(("start", "stop", "first_sample", "sample_count", "film_layers"), i32)
    elements = {name: _element_type(kind) for name, kind in buffers.items()}
    return Kernel(job.function.__name__, {**numbers, **job.numbers}, elements, body, cores)


def _element_type(kind: Any) -> Any:
    if isinstance(kind, Single):
        return _element_type(kind.layout)
    is_record = isinstance(kind, type) and issubclass(kind, Record)
    return ti.types.vector(kind.size, i32) if is_record else kind


def _view(kind: Any, array: Expression) -> Any:
    if isinstance(kind, Single):
        return kind.layout(FirstRow(array))
    return Records(kind, array) if isinstance(kind, type) else array
