"""Opening a scene of any format."""

import importlib
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from taichi_render.errors import SceneError, errors_in, warn
from taichi_render.formats.builtin import builtin_scenes
from taichi_render.formats.options import ReadOptions
from taichi_render.scene import Camera, RenderSettings, Scene
from taichi_render.scene.base import suggest
from taichi_render.scene.overrides import with_overrides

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
}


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
        choose_exposure = "film.exposure" not in overrides
        scene = read_file(path, ReadOptions(moment, camera, defines or {}, choose_exposure))
        scene._source = path
        if kind in ("gltf", "mitsuba"):
            scene._read_with = moment, camera
        return with_overrides(scene, overrides) if overrides else scene
