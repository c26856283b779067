"""From a scene as it was described to one that is ready to pack."""

from taichi_render.errors import errors_in
from taichi_render.formats.resolve import resolve
from taichi_render.scene import Scene
from taichi_render.scene.advice import advise
from taichi_render.scene.optics import optics_of
from taichi_render.scene.staging import stage


def prepare(scene: Scene) -> Scene:
    """Read its files, frame and light it if need be, and warn of what will have no effect."""
    if not isinstance(scene, Scene):
        raise TypeError(f"expected a Scene, not {type(scene).__name__}; use load() to open a file")
    with errors_in(scene.source):
        ready = stage(resolve(scene))
        optics_of(ready)
    advise(ready)
    return ready
