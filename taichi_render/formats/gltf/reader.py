"""A glTF or GLB file as a `Scene`."""

import json
from pathlib import Path

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.gltf.accessors import Accessors
from taichi_render.formats.gltf.animation import apply_animations, duration_of
from taichi_render.formats.gltf.buffers import Buffers
from taichi_render.formats.gltf.cameras import camera_names, read_camera
from taichi_render.formats.gltf.container import open_document
from taichi_render.formats.gltf.entries import Document
from taichi_render.formats.gltf.lights import read_lights
from taichi_render.formats.gltf.materials import NO_MATERIAL, Materials, variant_names
from taichi_render.formats.gltf.mesh_arrays import MeshBuilder
from taichi_render.formats.gltf.meshes import read_meshes
from taichi_render.formats.gltf.nodes import Nodes
from taichi_render.formats.gltf.textures import Images, Textures
from taichi_render.formats.options import ReadOptions
from taichi_render.inputs import read_once
from taichi_render.scene import CameraEnd, Scene
from taichi_render.scene.base import suggest
from taichi_render.scene.provenance import FileFacts


def read_gltf(path: Path, options: ReadOptions) -> Scene:
    # Numbers that overflow become infinite, and are then refused by name.
    with np.errstate(all="ignore"), errors_in(path, keys_only=True):
        return _read(read_once((path, "gltf"), lambda: _Contents(path)), options)


class _Contents:
    """What is decoded once, for all the moments of an animation."""

    def __init__(self, path: Path) -> None:
        self.document, self.buffers = open_document(path), Buffers()
        self.accessors = Accessors(self.buffers)
        self.builder = MeshBuilder(self.accessors)
        self.images: Images = {}

    def own_document(self, is_animated: bool) -> Document:
        """An animation writes its values into it."""
        if not is_animated:
            return self.document
        original = self.document
        document = Document(
            json.loads(json.dumps(original.data)), original.file, original.binary_chunk
        )
        document.warnings = original.warnings
        return document


def _poses(
    document: Document, accessors: Accessors, options: ReadOptions
) -> tuple[Nodes, Nodes | None]:
    """When the shutter opens, which is how the document is left; and when it closes, for a blur."""
    if options.scene_time is None:
        return Nodes(document), None
    opens, closes = options.shutter or (0.0, 0.0)
    later = None
    if closes > opens and document.items("animations"):
        apply_animations(document, accessors, options.scene_time + closes)
        later = Nodes(document)
    apply_animations(document, accessors, options.scene_time + opens)
    nodes = Nodes(document)
    if later is not None:
        later.shown = nodes.shown
    return nodes, later


def _read(contents: _Contents, options: ReadOptions) -> Scene:
    document = contents.own_document(options.scene_time is not None)
    accessors, textures = contents.accessors, Textures(contents.buffers, contents.images)
    variants = variant_names(document)
    if options.variant is not None and variants and options.variant not in variants:
        hint = suggest(options.variant, list(variants))
        raise document.error(f"there is no variant '{options.variant}'; {hint}")
    variant = variants.index(options.variant) if options.variant in variants else None
    materials = Materials(textures, variant)
    if not document.items("nodes") and not document.items("scenes"):
        # A library of meshes has no scene of its own, and is shown all at once.
        document.data["nodes"] = [{"mesh": index} for index in range(len(document.items("meshes")))]
    nodes, later = _poses(document, accessors, options)
    camera, film = read_camera(document, nodes, options.camera)
    if later and camera.position:
        last, _ = read_camera(document, later, options.camera)
        camera.end = CameraEnd(position=last.position, look_at=last.look_at, up=last.up)
    lights = read_lights(document, nodes)
    meshes = read_meshes(document, nodes, later, contents.builder, materials)
    if not meshes:
        document.warn("its scene has no triangles or points")
    scene = Scene(
        camera=camera,
        film=film,
        lights=[*lights],
        objects=[*meshes],
        materials={**materials.named.entries},
        media=materials.media.entries,
        textures={**textures.named.entries},
    )
    scene._file = FileFacts(
        cameras=tuple(names[0] if names else "" for names in camera_names(document, nodes)),
        variants=variants,
        duration=duration_of(document, accessors),
        is_metered=True,
        relative_ior=False,
        bare_material=NO_MATERIAL,
        spans_shutter=later is not None,
    )
    return scene
