"""From a scene as it was described to one that is ready to pack."""

from pathlib import Path

from taichi_render.collecting import collection_put_off
from taichi_render.errors import errors_in
from taichi_render.formats.resolve import resolve
from taichi_render.inputs import FileCache, Stamp, files_read, note_input, stamp_of
from taichi_render.scene import Scene
from taichi_render.scene.advice import advise, advise_on_camera
from taichi_render.scene.changes import without_view
from taichi_render.scene.optics import optics_of
from taichi_render.scene.reuse import Stages
from taichi_render.scene.snapshots import Snapshots
from taichi_render.scene.staging import stage


def check_scene(scene: object) -> None:
    if not isinstance(scene, Scene):
        raise TypeError(f"expected a Scene, not {type(scene).__name__}; use load() to open a file")


class Preparer:
    """Prepares one scene after another, and does again only what their differences need."""

    def __init__(self, copies: bool, files: FileCache | None = None) -> None:
        """With `copies` of the arrays, it notices that they were changed in place."""
        self._snapshots, self._stages = Snapshots(copies), Stages()
        self._files = files or FileCache()
        self._stamps: dict[Path, Stamp] = {}
        self._file_changes = 0

    @collection_put_off()
    def prepare(self, scene: Scene) -> Scene:
        """Read its files, frame and light it if need be, and warn of what will have no effect."""
        check_scene(scene)
        scene, run = self._snapshots.take(scene), self._stages.run
        self._file_changes += any(stamp_of(path) != then for path, then in self._stamps.items())
        with errors_in(scene.source):
            contents = run(self._resolve, without_view(scene), self._file_changes)
            for path in self._stamps:
                note_input(path)
            view = {"camera": scene.camera, "film": scene.film}
            ready = stage(contents.model_copy(update=view), self._stages)
            optics_of(ready)
        advise_on_camera(ready.camera)
        environment = ready.environment.model_copy(update={"rotation": scene.environment.rotation})
        run(
            advise, contents.model_copy(update={"environment": environment, "lights": ready.lights})
        )
        return ready

    def _resolve(self, scene: Scene, _file_changes: int) -> Scene:
        with self._files.in_use(), files_read() as paths:
            resolved = resolve(scene)
        self._stamps = {path: stamp_of(path) for path in paths}
        return resolved


def prepare(scene: Scene, files: FileCache | None = None) -> Scene:
    return Preparer(copies=False, files=files).prepare(scene)
