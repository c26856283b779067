"""A glTF or GLB file as a `Scene`."""

from pathlib import Path

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.gltf.accessors import Accessors
from taichi_render.formats.gltf.animation import apply_animations
from taichi_render.formats.gltf.buffers import Buffers
from taichi_render.formats.gltf.cameras import read_camera
from taichi_render.formats.gltf.container import open_document
from taichi_render.formats.gltf.entries import Document
from taichi_render.formats.gltf.lighting import adjust_lighting
from taichi_render.formats.gltf.lights import read_lights
from taichi_render.formats.gltf.materials import Materials
from taichi_render.formats.gltf.meshes import read_meshes
from taichi_render.formats.gltf.nodes import Nodes
from taichi_render.formats.gltf.textures import Textures
from taichi_render.formats.options import ReadOptions
from taichi_render.scene import Scene


def read_gltf(path: Path, options: ReadOptions) -> Scene:
    # Numbers that overflow become infinite, and are then refused by name.
    with np.errstate(all="ignore"), errors_in(path, keys_only=True):
        return _read(open_document(path), options)


def _read(document: Document, options: ReadOptions) -> Scene:
    buffers = Buffers()
    accessors, textures = Accessors(buffers), Textures(buffers)
    materials = Materials(textures)
    if not document.items("nodes") and not document.items("scenes"):
        # A library of meshes has no scene of its own, and is shown all at once.
        document.data["nodes"] = [{"mesh": index} for index in range(len(document.items("meshes")))]
    if options.scene_time is not None:
        apply_animations(document, accessors, options.scene_time)
    nodes = Nodes(document)
    camera, film = read_camera(document, nodes, options.camera)
    lights = read_lights(document, nodes)
    meshes = read_meshes(document, nodes, accessors, materials)
    if not meshes:
        document.warn("its scene has no triangles")
    scene = Scene(
        camera=camera,
        film=film,
        lights=[*lights],
        objects=[*meshes],
        materials={**materials.named.entries},
        textures={**textures.named.entries},
    )
    scene._relative_ior = False
    adjust_lighting(scene, lights, document.file, options.choose_exposure)
    return scene
