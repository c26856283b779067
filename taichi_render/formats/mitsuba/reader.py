"""A Mitsuba scene as a `Scene`."""

from pathlib import Path
from typing import Any

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.importing import choose_camera
from taichi_render.formats.mitsuba import sensors
from taichi_render.formats.mitsuba.emitters import read_emitters
from taichi_render.formats.mitsuba.materials import Materials
from taichi_render.formats.mitsuba.media import Media
from taichi_render.formats.mitsuba.parser import parse
from taichi_render.formats.mitsuba.plugins import Plugin
from taichi_render.formats.mitsuba.shapes import read_shapes
from taichi_render.formats.mitsuba.textures import Textures
from taichi_render.formats.options import ReadOptions
from taichi_render.scene import Environment, RenderSettings, Scene
from taichi_render.scene.provenance import FileFacts


def read_mitsuba(path: Path, options: ReadOptions) -> Scene:
    # Numbers that overflow become infinite, which the scene classes then refuse by name.
    with np.errstate(all="ignore"):
        plugins = parse(path, options.defines)
        tables, needs_studio = _tables(plugins[0], options)
    for plugin in plugins:
        plugin.report_unread()
    with errors_in(path, keys_only=True):
        scene = Scene(**tables)
    cameras = tuple(sensor.id or "" for sensor in plugins[0].children("sensor"))
    scene._file = FileFacts(
        cameras=cameras, needs_studio=needs_studio, relative_ior=True, has_endless_air=True
    )
    return scene


def _tables(scene: Plugin, options: ReadOptions) -> tuple[dict[str, Any], bool]:
    """Those of the `Scene`, and whether the studio must stand in for its environment."""
    for declared in ("bsdf", "texture", "spectrum", "medium", "phase", "volume", "subsurface"):
        scene.children(declared)  # these count only where something refers to them
    tables: dict[str, Any] = {}
    integrator = sensors.find_integrator(scene)
    settings = sensors.integrator_keys(integrator)
    if sensor := _choose_sensor(scene, options):
        tables["film"] = sensors.read_film(sensor)
        tables["camera"] = sensors.read_camera(sensor, tables["film"])
        settings |= sensors.sampler_keys(sensor)
    with errors_in((sensor or integrator).place, keys_only=True):
        tables["render"] = RenderSettings(**settings)

    textures = Textures()
    media = Media(textures, are_rendered="vol" in integrator.type)
    materials = Materials(textures, media)
    tables["lights"], environment = read_emitters(scene, textures)
    tables["environment"] = environment or Environment()
    tables["objects"] = read_shapes(scene, materials)
    filled = {item.interior for item in tables["objects"]}
    # One that fills a shape is around the camera only where that shape is.
    if sensor and (air := media.name_of(sensor.child("medium"))) not in filled:
        tables["environment"].medium = air
    for name in _exteriors(scene, media) - filled - {tables["environment"].medium, None}:
        scene.warn(f"the medium '{name}' is left out, as it is no shape's interior or the sensor's")
    filled.add(tables["environment"].medium)
    tables["media"] = {name: each for name, each in media.named.entries.items() if name in filled}
    if integrator.flag("hide_emitters"):
        tables["environment"].visible = False
        if any("emission" in item.model_fields_set for item in materials.named.entries.values()):
            integrator.warn("'hide_emitters' hides the environment, but not area emitters")
    tables |= {"materials": materials.named.entries, "textures": textures.named.entries}
    return tables, environment is None


def _exteriors(scene: Plugin, media: Media) -> set[str | None]:
    return {media.name_of(shape.properties.get("exterior")) for shape in scene.children("shape")}


def _choose_sensor(scene: Plugin, options: ReadOptions) -> Plugin | None:
    found = scene.children("sensor")
    if options.camera is None:
        return found[0] if found else None
    names = [[sensor.id] if sensor.id else [] for sensor in found]
    return found[choose_camera(options.camera, names, scene.element.file)]
