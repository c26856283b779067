"""A pbrt scene as a `Scene`."""

from pathlib import Path
from typing import Any

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.pbrt.environment import read_environment
from taichi_render.formats.pbrt.interpreter import Description, interpret
from taichi_render.formats.pbrt.lights import read_lamp
from taichi_render.formats.pbrt.materials import Materials
from taichi_render.formats.pbrt.media import Media
from taichi_render.formats.pbrt.shapes import Shapes
from taichi_render.formats.pbrt.textures import Textures
from taichi_render.formats.pbrt.view import read_settings, read_view
from taichi_render.scene import Environment, Scene
from taichi_render.scene.provenance import FileFacts


def read_pbrt(path: Path, options: ReadOptions) -> Scene:
    # Numbers that overflow become infinite, which the scene classes then refuse by name.
    with np.errstate(all="ignore"):
        description = interpret(path)
        tables, needs_studio = _tables(description)
    for entity in description.entities:
        entity.report_unread()
    with errors_in(path, keys_only=True):
        scene = Scene(**tables)
    scene._file = FileFacts(needs_studio=needs_studio, relative_ior=True, has_endless_air=True)
    return scene


def _tables(scene: Description) -> tuple[dict[str, Any], bool]:
    """Those of the `Scene`, and whether the studio must stand in for its environment."""
    integrator = scene.option("Integrator", "path" if scene.context.is_v3 else "volpath")
    textures, media = Textures(), Media(integrator)
    materials = Materials(textures)
    camera, film = read_view(scene)
    objects = list(Shapes(textures, materials, media).objects(scene.shapes))
    lamps = [read_lamp(light, textures) for light in scene.lights if light.type != "infinite"]
    found = read_environment([each for each in scene.lights if each.type == "infinite"], textures)
    environment = found or Environment()
    # A camera within a body is in that body's medium already.
    around = media.name(scene.option("Camera", "perspective"), scene.camera.media[1])
    if around and all(item.interior != around for item in objects):
        environment.medium = around
    traits = (material.traits() for material in materials.named.entries.values())
    tables = {
        "camera": camera,
        "film": film,
        "render": read_settings(scene, integrator, any(each.has_facets for each in traits)),
        "environment": environment,
        "lights": [lamp for lamp in lamps if lamp],
        "objects": objects,
        "materials": materials.named.entries,
        "textures": textures.named.entries,
        "media": media.named.entries,
    }
    return tables, found is None
