"""The one kernel through which every job sees a scene.

A job is a `ti.func` of `(scene, index)`. The kernel runs it in parallel for a range of indices, so
the long list of arrays is written once.
"""

import functools
from collections.abc import Callable
from typing import Any

import taichi as ti

from taichi_render.kernels import layouts
from taichi_render.kernels.bvh.packets import BOX_ROWS, TRIANGLE_ROWS
from taichi_render.kernels.features import BvhLayout, Features
from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression
from taichi_render.kernels.lang.records import Record, Records
from taichi_render.kernels.lang.simd.routines import WIDTH
from taichi_render.kernels.lang.vectors import Ref, f32, i32, uvec4

Job = Callable[[Any, Any], None]

RECORD_ARRAYS: dict[str, type[Record]] = {
    "objects": layouts.Object,
    "motions": layouts.Motion,
    "triangles": layouts.Triangle,
    "vertices": layouts.Vertex,
    "vertex_extras": layouts.VertexExtras,
    "materials": layouts.Material,
    "bindings": layouts.Binding,
    "textures": layouts.Texture,
    "images": layouts.Image,
    "lamps": layouts.Lamp,
    "emitters": layouts.Emitter,
    "settings": layouts.Settings,
}


_BLOCK_JOBS: set[Job] = set()


def in_blocks(job: Job) -> Job:
    """Marks a job that does a whole block of work for each index."""
    _BLOCK_JOBS.add(job)
    return job


def indices_at_once(job: Job) -> int:
    """How many a CPU thread, or a GPU's block of threads, takes at a time."""
    return 1 if job in _BLOCK_JOBS else 64


@ti.dataclass
class Launch:
    """What differs from one launch to the next."""

    first_sample: i32
    sample_count: i32
    stage: i32  # for the job's own use
    parameter: f32  # likewise


class SceneView(CompileTimeObject):
    """A kernel's arguments under one name.

    Beside the record arrays there are:

    - `node_bounds`, `node_children`, `leaf_vertices`, `leaf_triangles`: see `geometry.traversal`
    - `light_rows`, `light_children`: see `lights.tree`
    - `texels`, `tables` (floats) and `sobol`
    - `film`, which jobs add to, and `floats` and `integers`, whose meaning is the job's own
    - `stacks`, `leaf_hits`, `lane_states` and `material_copies`: scratch for SIMD lanes
    """

    settings: Any

    def __init__(self, features: Features, launch: Expression, **arrays: Expression) -> None:
        self.features, self.launch = features, launch
        for name, array in arrays.items():
            layout = RECORD_ARRAYS.get(name)
            setattr(self, name, Records(layout, array) if layout else array)
        self.settings = self.settings[0]


def element_types(layout: BvhLayout) -> dict[str, Any]:
    """The Taichi type of one element of each array."""
    lanes, rows = ti.types.vector, ti.types.matrix
    return {
        **{name: lanes(record.size, i32) for name, record in RECORD_ARRAYS.items()},
        "node_bounds": rows(BOX_ROWS, layout.node_width, f32),
        "node_children": lanes(layout.node_width, i32),
        "leaf_vertices": rows(TRIANGLE_ROWS, layout.leaf_width, f32),
        "leaf_triangles": lanes(layout.leaf_width, i32),
        "light_rows": lanes(layouts.LIGHT_TREE_WIDTH, f32),
        "light_children": i32,
        "texels": i32,
        "tables": f32,
        "sobol": uvec4,
        "film": f32,
        "floats": f32,
        "integers": i32,
        "stacks": lanes(2 * layout.node_width, i32),
        "leaf_hits": lanes(4 * layout.leaf_width, i32),
        "lane_states": lanes(WIDTH, i32),
        "material_copies": lanes(layouts.Material.size, i32),
    }


@functools.cache
def scene_kernel(layout: BvhLayout) -> Callable[..., None]:
    """The kernel for arrays in this layout."""
    array = {name: ti.types.ndarray(kind, 1) for name, kind in element_types(layout).items()}

    def run_job(
        job: Ref, features: Ref, start: i32, stop: i32, launch: Launch,
        node_bounds: Any, node_children: Any, leaf_vertices: Any, leaf_triangles: Any,
        objects: Any, motions: Any, triangles: Any, vertices: Any, vertex_extras: Any,
        materials: Any, bindings: Any, textures: Any, images: Any, texels: Any,
        lamps: Any, emitters: Any, light_rows: Any, light_children: Any,
        settings: Any, tables: Any, sobol: Any, film: Any, floats: Any, integers: Any,
        stacks: Any, lane_states: Any, leaf_hits: Any, material_copies: Any,
    ) -> None:  # fmt: skip
        ti.loop_config(block_dim=indices_at_once(job))
        for index in range(start, stop):
            scene = SceneView(
                features, launch,
                node_bounds=node_bounds, node_children=node_children,
                leaf_vertices=leaf_vertices, leaf_triangles=leaf_triangles,
                objects=objects, motions=motions, triangles=triangles, vertices=vertices,
                vertex_extras=vertex_extras, materials=materials, bindings=bindings,
                textures=textures, images=images, texels=texels, lamps=lamps, emitters=emitters,
                light_rows=light_rows, light_children=light_children, settings=settings,
                tables=tables, sobol=sobol, film=film, floats=floats, integers=integers,
                stacks=stacks, lane_states=lane_states, leaf_hits=leaf_hits,
                material_copies=material_copies,
            )  # fmt: skip
            job(scene, index)

    run_job.__annotations__ |= array
    kernel: Callable[..., None] = ti.kernel(run_job)
    return kernel
