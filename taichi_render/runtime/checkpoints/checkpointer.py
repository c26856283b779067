"""Keeping one render's checkpoint up to date."""

import time
from pathlib import Path

from taichi_render.errors import SceneError, warn
from taichi_render.runtime.checkpoints.fingerprint import Fingerprint, differences, fingerprint
from taichi_render.runtime.checkpoints.format import (
    Checkpoint,
    Display,
    check_destination,
    read_checkpoint,
    read_fingerprint,
    write_checkpoint,
)
from taichi_render.runtime.film.convergence import Convergence
from taichi_render.runtime.film.ledger import Ledger
from taichi_render.runtime.film.sums import Sums
from taichi_render.runtime.result import metadata_of
from taichi_render.scene import Scene
from taichi_render.scene.media_advice import without_media


def under_look_of(checkpoint: Path | None, scene: Scene) -> Scene:
    """The unprepared scene, with the `stage.look` that the checkpoint was made with."""
    if checkpoint is None or not checkpoint.is_file() or scene.stage.look == "plain":
        return scene
    plain = scene.stage.model_copy(update={"look": "plain"})
    saved = read_fingerprint(checkpoint).get("stage")
    is_plain = saved == fingerprint(Scene(stage=plain)).get("stage")
    return scene.model_copy(update={"stage": plain}) if is_plain else scene


class Checkpointer:
    def __init__(self, path: Path, scene: Scene, interval: float) -> None:
        check_destination(path)
        self._path, self.scene, self._interval = path, scene, interval
        self._fingerprint = fingerprint(scene)
        self._tried_at = time.monotonic()
        self.failure: OSError | None = None
        """Why the latest attempt to save failed, if it did."""

    def earlier_work(self) -> Checkpoint | None:
        if not self._path.exists():
            return None
        found, film = read_checkpoint(self._path), self.scene.film
        if differences(found.fingerprint, self._fingerprint):
            self._take_first_reading(found.fingerprint)
        differing = differences(found.fingerprint, self._fingerprint)
        if differing or found.sums.counts.shape != (film.height, film.width):
            raise SceneError(
                f"{self._path}: this checkpoint is of another scene, which differs in "
                f"{differing or 'size'}; name another file, or remove it to start again"
            )
        return found

    def _take_first_reading(self, wanted: Fingerprint) -> None:
        """If the checkpoint is from before some of a model's keys were read, do without them."""
        materials = {name: each.as_first_read() for name, each in self.scene.materials.items()}
        earlier = without_media(self.scene).model_copy(update={"materials": materials})
        is_read = self.scene._read_with is not None or not self.scene.media
        if is_read and not differences(wanted, fingerprint(earlier)):
            self.scene, self._fingerprint = earlier, wanted

    def is_due(self) -> bool:
        return time.monotonic() - self._tried_at >= self._interval

    def save(self, sums: Sums, ledger: Ledger, convergence: Convergence | None) -> None:
        """A full disk must not end a render: the samples are still in memory, and room may come."""
        scene = self.scene
        display = Display(
            tonemap=scene.film.tonemap,
            exposure=scene.film.exposure,
            transparent=scene.film.transparent,
            has_layers=bool(scene.layers),
            metadata=metadata_of(scene),
        )
        try:
            checkpoint = Checkpoint(self._fingerprint, sums, ledger, convergence, display)
            write_checkpoint(self._path, checkpoint)
            self.failure = None
        except (OSError, SceneError) as error:
            cause = getattr(error, "strerror", None) or str(error)
            self.failure = OSError(f"{self._path}: the checkpoint is not up to date: {cause}")
            warn(f"{self._path} was not saved, and is left as it was: {cause}")
        self._tried_at = time.monotonic()
