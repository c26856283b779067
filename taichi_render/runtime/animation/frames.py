"""The scenes of an animation's frames.

What is chosen automatically (framing, exposure, the studio light) is chosen once, and without
regard to which frames are asked for, so that separate runs can share out one film.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from taichi_render.errors import SceneError, errors_in, warn
from taichi_render.formats.loading import format_of
from taichi_render.formats.preparing import prepare
from taichi_render.formats.resolve import resolve
from taichi_render.runtime.animation.orbits import orbited, swept, turned_environment
from taichi_render.scene import Camera, Mesh, RenderSettings, Scene
from taichi_render.scene.extent import outline_points
from taichi_render.scene.staging import stage
from taichi_render.scene.values import floats

Load = Callable[[dict[str, Any]], Scene]
"""Reads the scene, with these further overrides."""

_POSES_FRAMED = 8


class Frame(NamedTuple):
    number: int | None
    """None for a still picture."""
    scene: Scene
    """Prepared."""


class Animation:
    """Frame n is at time n / `fps`, if that is given, and n / `turntable` of the way round."""

    def __init__(self, load: Load, fps: float | None, turntable: int | None) -> None:
        if fps is not None and not 1e-3 <= fps <= 1e6:
            raise SceneError(f"--fps must be from 0.001 to 1,000,000, not {fps}")
        self._load, self._turntable = load, turntable
        described = load({})
        self._start = described.render.scene_time or 0.0
        self._duration = _duration(described) if fps else 0.0
        moves = described.camera.end or any(item.end for item in described.objects)
        self._fps = fps if moves or self._duration else None
        if fps and not self._fps and not turntable:
            warn("nothing in the scene moves, so its frames are all alike")
        if fps and moves and "shutter" in described.camera.model_fields_set:
            opens, closes = described.camera.shutter
            if closes - opens > 1 / fps:
                warn(f"camera.shutter is open for longer than a frame, and is cut to 1/{fps:g} s")
        if self._duration:
            described = load({"render.scene_time": self._start})
        self._first = prepare(described)
        self._framing = self._choose_framing(described.camera)
        # The studio turns with the camera, or its soft boxes would come into the picture.
        self._studio_turns = bool(turntable) and self._first.environment.shows_studio()

    def frames(self, numbers: Sequence[int]) -> Iterator[Frame]:
        return (Frame(number, self._scene_of(number)) for number in numbers)

    def _scene_of(self, number: int) -> Scene:
        scene, changes = self._first, dict(self._framing)
        if self._fps:
            moment = self._start + number / self._fps
            scene = self._posed(moment) if self._duration else scene
            opens, closes = scene.camera.shutter
            changes["shutter"] = opens, min(closes, opens + 1 / self._fps)
            render = scene.render.model_copy(update={"scene_time": moment})
            scene = scene.model_copy(update={"render": render})
        camera, environment = scene.camera.model_copy(update=changes), self._first.environment
        if self._turntable:
            degrees = 360 * (number % self._turntable) / self._turntable
            camera = orbited(camera, degrees)
            if self._studio_turns:
                environment = turned_environment(environment, camera.up, degrees)
        tables = {"camera": camera, "film": self._first.film, "environment": environment}
        return scene.model_copy(update=tables)

    def _posed(self, moment: float) -> Scene:
        exposure = self._first.film.exposure
        scene = self._load({"render.scene_time": moment, "film.exposure": exposure})
        with errors_in(scene.source):
            return resolve(scene)

    def _choose_framing(self, camera: Camera) -> dict[str, Any]:
        """The camera's keys that the scene leaves open, such that every frame shows everything."""
        keys = ["position", "look_at", *(["height"] * (camera.projection == "orthographic"))]
        if not (open_keys := [key for key in keys if getattr(camera, key) is None]):
            return {}
        points = outline_points(self._first)
        if self._fps:  # however short the shutter is, all the way to each object's `end`
            open_shutter = {"camera": Camera(), "render": RenderSettings()}
            whole_move = self._first.model_copy(update=open_shutter)
            points = np.concatenate([points, outline_points(whole_move)])
        if self._duration:
            moments = np.linspace(0, self._duration, _POSES_FRAMED + 1).tolist()
            points = np.concatenate([points, *(outline_points(self._posed(t)) for t in moments)])
        framed = self._first.camera
        if len(points):
            if self._turntable:
                center = camera.look_at or tuple((points.min(axis=0) + points.max(axis=0)) / 2)
                camera = camera.model_copy(update={"look_at": center})
                points = swept(points, floats(center), floats(camera.up))
            faces = np.broadcast_to(np.arange(len(points))[:, None], (len(points), 3))
            objects = [*self._first.objects, Mesh(vertices=points, faces=faces)]
            everything = self._first.model_copy(update={"camera": camera, "objects": objects})
            framed = stage(everything).camera
        return {key: getattr(framed, key) for key in open_keys}


def _duration(scene: Scene) -> float:
    """The time of the last key frame in the scene's glTF files."""
    from taichi_render.formats.gltf.accessors import Accessors
    from taichi_render.formats.gltf.buffers import Buffers
    from taichi_render.formats.gltf.container import open_document

    files = {scene.source, *(item.file for item in scene.objects if isinstance(item, Mesh))}
    last = 0.0
    for file in files:
        if file is not None and format_of(file) == "gltf":
            accessors = Accessors(Buffers())
            for animation in open_document(file).children("animations"):
                for sampler in animation.children("samplers"):
                    times = accessors.floats(sampler, "input", (1,))
                    last = max(last, float(times[np.isfinite(times)].max(initial=0)))
    return last
