"""Opening a scene of any format."""

import importlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from taichi_render.errors import SceneError, errors_in, warn
from taichi_render.formats.builtin import builtin_scenes
from taichi_render.formats.model_overrides import with_model_materials
from taichi_render.formats.options import ReadOptions
from taichi_render.scene import Camera, RenderSettings, Scene, Stage
from taichi_render.scene.base import suggest
from taichi_render.scene.overrides import with_overrides
from taichi_render.scene.staging import with_metered_exposure

# Each is `read_NAME` in the module of that name, imported when it is needed.
_READERS = {
    ".toml": "native",
    ".json": "native",
    ".gltf": "gltf",
    ".glb": "gltf",
    ".obj": "obj",
    ".ply": "ply",
    ".stl": "stl",
    ".xml": "mitsuba",
    ".pbrt": "pbrt",
    **dict.fromkeys((".usd", ".usda", ".usdc", ".usdz"), "usd"),
    ".3mf": "threemf",
}
ANIMATED_FORMATS = ("gltf", "usd")
MODEL_FORMATS = ("gltf", "obj", "ply", "stl", "usd", "threemf")


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _READERS:
        known = ", ".join(_READERS)
        raise SceneError(f"{path}: cannot tell what kind of file this is; known are {known}")
    return _READERS[path.suffix.lower()]


def read_file(path: Path, options: ReadOptions) -> Scene:
    name = format_of(path)
    reader = getattr(importlib.import_module(f"taichi_render.formats.{name}"), f"read_{name}")
    scene: Scene = reader(path, options)
    return scene


def locate(source: str | os.PathLike[str]) -> Path:
    """The file of a path, or of a built-in scene's name."""
    if not isinstance(source, str | os.PathLike):
        raise SceneError(f"expected the name of a file or a built-in scene, not {source!r:.60}")
    path, builtin = Path(source), builtin_scenes()
    if path.suffix:
        return path
    with suppress(OSError):  # such as a name that is too long
        if path.is_file():
            return path
        if path.is_dir() and str(source) not in builtin:
            raise SceneError(f"{path}: this is a folder; name the scene file in it")
    if str(source) in builtin:
        return builtin[str(source)]
    hint = suggest(str(source), list(builtin))
    raise SceneError(f"{source}: there is no such file or built-in scene; {hint}")


def load(
    source: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    defines: Mapping[str, str] | None = None,
) -> Scene:
    """Read a scene file, a model, or a built-in scene by its name.

    `overrides` changes keys as `--set` does: `{"camera.fov": 30}`. `defines` gives values to a
    Mitsuba scene's `$NAME`s.
    """
    path, overrides = locate(source), overrides or {}
    if not isinstance(overrides, Mapping):
        raise SceneError(f"expected overrides such as {{'camera.fov': 30}}, not {overrides!r:.60}")
    kind = format_of(path)
    if defines and kind != "mitsuba":
        warn(f"{path}: -D has no effect; only Mitsuba scenes have $NAME parameters")
    with errors_in(f"{source}, as overridden", keys_only=True):
        moment = RenderSettings(scene_time=overrides.get("render.scene_time")).scene_time
        camera = Camera(name=overrides.get("camera.name")).name
        variant = RenderSettings(variant=overrides.get("render.variant")).variant
        shutter = (
            overrides.get("camera.shutter") and Camera(shutter=overrides["camera.shutter"]).shutter
        )
        scene = read_file(path, ReadOptions(moment, camera, defines or {}, variant, shutter))
        scene._source = path
        if kind != "native":
            lights, size = len(scene.lights), (scene.film.width, scene.film.height)
            scene._file = replace(
                scene._file, lights=lights, look_at=scene.camera.look_at, film_size=size
            )
        if kind in MODEL_FORMATS:
            scene.stage = Stage(look="product")
        if kind in ("gltf", "mitsuba", "usd"):
            scene._read_with = moment, camera, variant
        scene = overridden(scene, overrides) if overrides else scene
        return with_metered_exposure(scene) if scene._file.is_metered else scene


def overridden(scene: Scene, overrides: Mapping[str, Any]) -> Scene:
    """As `with_overrides`, and the keys may be those of a material in one of the scene's models."""
    paths = [str(key).split(".") for key in overrides if str(key).startswith("materials.")]
    names = {".".join(parts[1:end]) for parts in paths for end in range(2, len(parts))}
    is_new = {parts[1] for parts in paths if parts[2:] == ["type"]}
    if all(parts[1] in scene.materials or parts[1] in is_new for parts in paths):
        return with_overrides(scene, overrides)
    if "render.variant" in overrides:
        scene = with_overrides(scene, {"render.variant": overrides["render.variant"]})
    return with_overrides(with_model_materials(scene, names - is_new), overrides)
