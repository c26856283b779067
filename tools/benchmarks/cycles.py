"""Blender's Cycles, for the scenes that it can render equally: matte triangles and area lights."""

import math
import subprocess
from pathlib import Path

import numpy as np

import taichi_render as tr
from benchmarks.common import Options, Runs
from taichi_render.formats.preparing import prepare
from taichi_render.kernels.features import Features
from taichi_render.kernels.layouts import ObjectFlag
from taichi_render.pack.packing import PackedScene
from taichi_render.runtime.device.backends import choose_backend
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.device.session import session_on
from taichi_render.scene.transforms import affine


def _can_be_made_equal(packed: PackedScene) -> bool:
    features, settings = packed.features, packed.arrays["settings"][0]
    plain = Features(
        layout=features.layout,
        stack_depth=features.stack_depth,
        materials=("diffuse",),
        emitters=True,
        light_tree=features.light_tree,
    )
    has_extras = (
        settings["environment_color"].any() or settings["lens_radius"] or settings["orthographic"]
    )
    return features == plain and not has_extras


def render_with_cycles(options: Options, scene: tr.Scene) -> Runs | None:
    device = DeviceScene(session_on(choose_backend(options.backend), options.threads))
    device.load(prepare(scene))
    packed = device.packed
    if not _can_be_made_equal(packed):
        return None
    arrays, settings = packed.arrays, packed.arrays["settings"][0]
    owners, faces = (
        arrays["objects"][arrays["triangles"]["object"]],
        arrays["triangles"]["vertices"],
    )
    flipped = (owners["flags"] & int(ObjectFlag.FLIPPED)) != 0
    exported, result = options.scratch / "cycles-scene.npz", options.scratch / "cycles-result.npz"
    np.savez(
        exported,
        positions=arrays["vertices"]["position"],
        faces=np.where(flipped[:, None], faces[:, ::-1], faces),
        face_materials=owners["material"],
        smooth=(owners["flags"] & int(ObjectFlag.SMOOTH)) != 0,
        colors=arrays["materials"]["color"],
        emissions=arrays["materials"]["emission"],
        world_from_camera=affine(
            settings["world_from_camera"] * (1, 1, -1), settings["camera_position"]
        ),
        fov=2 * math.atan(settings["half_view"][1]),
        size=(scene.film.width, scene.film.height),
        bounces=scene.render.bounces,
        roulette_start=scene.render.roulette_start,
        spp=options.spp,
        runs=options.runs,
        threads=options.threads,
    )
    script = Path(__file__).with_name("cycles_script.py")
    command = [str(options.cycles), "-P", str(script), str(exported), str(result)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"Cycles failed:\n{done.stderr}")
    with np.load(result) as found:
        return Runs(list(found["images"]), found["times"].tolist())
