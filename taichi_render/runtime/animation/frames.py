"""The scenes of an animation's frames.

What is chosen automatically (framing, exposure, the studio light) is chosen once, and without
regard to which frames are asked for, so that separate runs can share out one film.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from taichi_render.errors import SceneError, errors_in, warn
from taichi_render.formats.preparing import prepare
from taichi_render.formats.resolve import resolve
from taichi_render.inputs import FileCache
from taichi_render.runtime.animation.orbits import Points, orbited, swept
from taichi_render.scene import Camera, RenderSettings, Scene
from taichi_render.scene.framing import framed, has_file_camera, open_camera, open_keys
from taichi_render.scene.staging import floor_under, points_to_frame, seen_by, subject_of
from taichi_render.scene.transforms import rotation_about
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
        self._files = FileCache()
        with self._files.in_use():
            self._plan(fps)

    def _plan(self, fps: float | None) -> None:
        load, turntable = self._load, self._turntable
        described = load({})
        self._start = described.render.scene_time or 0.0
        with errors_in(described.source):
            self._duration = resolve(described)._file.duration if fps else 0.0
        moves = described.camera.end or any(item.moves for item in described.objects)
        self._fps = fps if moves or self._duration else None
        if fps and not self._fps and not turntable:
            warn("nothing in the scene moves, so its frames are all alike")
        if fps and moves and "shutter" in described.camera.model_fields_set:
            opens, closes = described.camera.shutter
            if closes - opens > 1 / fps:
                warn(f"camera.shutter is open for longer than a frame, and is cut to 1/{fps:g} s")
        if self._duration:
            described = load({"render.scene_time": self._start})
        self._first = prepare(described, self._files)
        self._framing: dict[str, Any] = {}
        self._pivot: tuple[Points, Points] | None = None
        """A point and an axis, where the camera's own `look_at` and `up` will not do."""
        self._take_in_whole_film(self._first.model_copy(update={"camera": described.camera}))

    def frames(self, numbers: Sequence[int], with_following: bool = False) -> Iterator[Frame]:
        """Each may be given the one that follows it, for optical flow."""
        scene_of = functools.lru_cache(maxsize=1)(self._scene_of)
        for number in numbers:
            scene = scene_of(number).model_copy()
            if with_following:
                scene._props = replace(scene._props, following=scene_of(number + 1))
            yield Frame(number, scene)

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
        first, turn = self._first, np.eye(3)
        if self._turntable:
            degrees = 360 * (number % self._turntable) / self._turntable
            center, axis = self._pivot or (floats(camera.look_at), floats(camera.up))
            camera, turn = orbited(camera, center, axis, degrees), rotation_about(axis, degrees)
        # The studio turns with the camera, or its soft boxes would come into the picture.
        if first.stage.look == "product":
            environment = seen_by(first, camera).environment
        elif self._turntable and environment.shows_studio():
            environment = environment.turned(turn)
        tables = {"camera": camera, "film": first.film, "environment": environment}
        scene = scene.model_copy(update=tables | {"stage": first.stage})
        scene._props = first._props
        return scene

    def _posed(self, moment: float) -> Scene:
        keys: dict[str, Any] = {"render.scene_time": moment}
        if self._fps and "shutter" in self._first.camera.model_fields_set:
            opens, closes = self._first.camera.shutter
            keys["camera.shutter"] = opens, min(closes, opens + 1 / self._fps)
        with self._files.in_use():
            scene = self._load(keys)
            with errors_in(scene.source):
                return resolve(scene)

    def _take_in_whole_film(self, scene: Scene) -> None:
        """Choose the framing and the floor for every frame. `scene` has the camera as described."""
        camera, props = open_camera(scene), self._first._props
        circles_model = self._turntable and has_file_camera(scene) and not open_keys(camera)
        if not (open_keys(camera) or props.floor or circles_model):
            return
        poses = [self._first]
        if self._fps:  # however short the shutter is, all the way to each object's `end`
            open_shutter = {"camera": Camera(frame=camera.frame), "render": RenderSettings()}
            poses.append(self._first.model_copy(update=open_shutter))
        if self._duration:
            moments = np.linspace(0, self._duration, _POSES_FRAMED + 1).tolist()
            poses += [self._posed(moment) for moment in moments]
        subjects = [subject_of(pose, camera) for pose in poses]
        points = np.concatenate([*map(points_to_frame, poses, subjects)])
        if not len(points):
            return
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        if props.floor:
            floor = floor_under(scene, np.concatenate([each.points for each in subjects]))
            self._first._props = replace(props, floor=floor)
        if circles_model:
            self._pivot = middle, floats(scene.stage.up_vector())
        elif keys := open_keys(camera):
            if self._turntable:
                camera = camera.model_copy(update={"look_at": camera.look_at or tuple(middle)})
                points = swept(points, floats(camera.look_at), floats(camera.up))
            whole = framed(scene, camera, points, props.is_seen_from_front)
            self._framing = {key: getattr(whole, key) for key in keys}
        if self._duration:  # a posed scene has the camera as described
            chosen = {key: value for key, value in camera if value != getattr(scene.camera, key)}
            self._framing = chosen | self._framing
