"""The file that a preview shows, and noticing that it was saved."""

import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from taichi_render.formats.loading import format_of, load, locate
from taichi_render.formats.preparing import Preparer
from taichi_render.inputs import Stamp, files_read, stamp_of
from taichi_render.scene import Scene

_POLL_SECONDS = 0.15


class SceneSource:
    """A scene file with the command line's changes to it."""

    def __init__(self, name: str, overrides: Mapping[str, Any], defines: Mapping[str, str]) -> None:
        self.path = locate(name)
        self.inputs: set[Path] = set()
        """Every file that the scene has been read from."""
        self._overrides, self._defines = overrides, defines
        self._read: dict[Path, Stamp] = {self.path: None}
        self._last_seen = dict(self._read)
        self._polled_at, self._preparer = 0.0, Preparer(copies=False)

    def read(self) -> tuple[Scene, Scene]:
        """The scene as it is written, and prepared."""
        with files_read() as inputs:
            scenes = self._load_and_prepare()
        self.inputs |= inputs
        return scenes

    def _load_and_prepare(self) -> tuple[Scene, Scene]:
        # Stamps are taken first, so that a save in the middle of reading is not missed.
        self._read = {path: stamp_of(path) for path in self._read}
        written = load(self.path, self._overrides, defines=self._defines)
        self._read = {self.path: self._read[self.path]} | {
            path: stamp_of(path) for path in _files_named_in(written)
        }
        return written, self._preparer.prepare(written)

    def has_changed(self) -> bool:
        """Whether a file differs from what was read, and whoever is writing it seems to be done."""
        if time.monotonic() - self._polled_at < _POLL_SECONDS:
            return False
        self._polled_at = time.monotonic()
        before, self._last_seen = self._last_seen, {path: stamp_of(path) for path in self._read}
        return self._last_seen == before != self._read

    def gives_only_a_direction(self, written: Scene) -> bool:
        """A model's camera looks one way, but at no point that would be worth turning about."""
        is_own = format_of(self.path) == "native" or "camera.look_at" in self._overrides
        return written.camera.look_at is not None and not is_own


def _files_named_in(scene: Scene) -> Iterator[Path]:
    named = *scene.textures.values(), *scene.media.values()
    for table in (scene.environment, *named, *scene.objects, *scene.layers):
        yield from (value for _, value in table if isinstance(value, Path))
