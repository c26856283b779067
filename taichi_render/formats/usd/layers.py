"""The files of a stage. We open each before the library looks for it.

So text may be in any encoding, paths from another computer are found, archives are checked and
nothing but a regular local file is ever read.
"""

import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

from pxr import Ar, Sdf

from taichi_render.errors import SceneError
from taichi_render.formats.archives import Archive
from taichi_render.formats.assets import find_asset
from taichi_render.formats.text import as_utf8, read_bytes
from taichi_render.formats.usd import watchdog
from taichi_render.formats.usd.diagnostics import library_errors, library_warnings
from taichi_render.inputs import Stamp, stamp_of

_LAYER_SUFFIXES = (".usd", ".usda", ".usdc")
_URL = re.compile(r"(?!file:)[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_UNUSABLE = re.compile(r"unusable-(\d+)\.usda")
_MOST_NESTED_ARCHIVES = 2


def why_not_found(reference: str) -> str:
    cause = "is a URL, and those are never fetched" if _URL.match(reference) else "was not found"
    return f"'{reference:.200}' {cause}"


class Layers:
    def __init__(self, path: Path, scratch: Path) -> None:
        self.path, self.size = path, 0
        """`size` counts the bytes of all the layers."""
        self._root = path.absolute().parent
        scratch.mkdir(0o700, exist_ok=True)  # old temporary files may have been swept away
        self._scratch = Path(tempfile.mkdtemp(dir=scratch))
        self._layers: dict[Path, Any] = {}
        self._pending: list[Any] = []
        self._archives: dict[Path, tuple[Path, Path]] = {}
        """For each, the folder that it is unpacked in, and its first layer there."""
        self._faults: list[str | SceneError] = []
        self._stamps: dict[Path, Stamp] = {}

    def close(self) -> None:
        self._layers.clear()
        self._pending.clear()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def open_all(self) -> Any:
        """The root layer."""
        library_warnings()
        root = self._open(self.path)
        while self._pending:
            layer = self._pending.pop()
            watchdog.allow(self.size + watchdog.COMPOSING)
            with library_errors(layer.identifier):
                for reference in layer.GetCompositionAssetDependencies():
                    if reference and not reference.startswith("`"):  # or it depends on variables
                        self._redirect(layer, reference)
        return root

    def _redirect(self, layer: Any, reference: str) -> None:
        """A fault counts only if the stage uses the file, which may be in an unselected variant."""
        fault: str | SceneError
        watchdog.allow(self.size + watchdog.COMPOSING)
        try:
            path = self.find(reference.partition(":SDF_FORMAT_ARGS:")[0], Path(layer.identifier))
            if path is not None and path.suffix.lower() in (*_LAYER_SUFFIXES, ".usdz"):
                identifier = self._open(path).identifier
                if layer.ComputeAbsolutePath(reference) != identifier:
                    layer.UpdateCompositionAssetDependency(reference, identifier)
                return
            cause = why_not_found(reference) if path is None else f"'{reference}' is not a USD file"
            fault = f"{layer.identifier}: a layer is left out: {cause}"
        except SceneError as error:
            fault = SceneError(str(error))
        stand_in = self._scratch / f"unusable-{len(self._faults)}.usda"
        layer.UpdateCompositionAssetDependency(reference, str(stand_in))
        self._faults.append(fault)

    def explain(self, warning: str) -> str:
        """One of the library's, which is raised instead if it is about a damaged file."""
        if not (found := _UNUSABLE.search(warning)) or int(found[1]) >= len(self._faults):
            return f"{self.path}: {warning:.400}"
        if isinstance(fault := self._faults[int(found[1])], SceneError):
            raise SceneError(str(fault))
        return fault

    def _open(self, path: Path) -> Any:
        if path.suffix.lower() == ".usdz":
            path = self._unpack(path)[1]
        whole = _normal(path)
        if whole not in self._layers:
            watchdog.allow(watchdog.OWN_WORK)
            data = read_bytes(path)
            self.size += len(data)
            watchdog.allow(len(data))
            with library_errors(str(path)):
                self._layers[whole] = _parse(whole, data)
            self._pending.append(self._layers[whole])
        return self._layers[whole]

    def _unpack(self, path: Path) -> tuple[Path, Path]:
        if path not in self._archives:
            if len(self._archives_round(path)) >= _MOST_NESTED_ARCHIVES:
                raise SceneError(f"{path}: archives are nested too deeply")
            watchdog.allow(watchdog.OWN_WORK)
            archive, folder = Archive(path), self._scratch / f"{len(self._archives)}.unpacked"
            names = [name for name in archive.members if not name.startswith("__MACOSX/")]
            layers = [name for name in names if name.lower().endswith(_LAYER_SUFFIXES)]
            if not layers:
                raise SceneError(f"{path}: the archive holds no USD file")
            self._archives[path] = folder, folder / layers[0]
            for name in names:
                watchdog.allow(archive.members[name].file_size)
                data = archive.read(name)
                try:
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / name).write_bytes(data)
                except (OSError, ValueError) as error:
                    cause = getattr(error, "strerror", error)
                    raise SceneError(f"{path}: {name!r} cannot be unpacked: {cause}") from None
        return self._archives[path]

    def _archives_round(self, path: Path) -> list[Path]:
        """The folders of those that hold a file, innermost first."""
        for archive, (folder, _) in self._archives.items():
            if _normal(path).is_relative_to(folder):
                return [folder, *self._archives_round(archive)]
        return []

    def find(self, reference: str, owner: Path) -> Path | None:
        """The file that the layer `owner` means. One in an archive can name only its members."""
        outer, member = Ar.SplitPackageRelativePathOuter(reference)
        if member and outer.lower().endswith(".usdz"):
            archive = self.find(outer, owner)
            return archive and self.find(member, self._unpack(archive)[0] / "top")
        within = next(iter(self._archives_round(owner)), None)
        if within is not None:
            # What is absolute on the author's computer is looked for by its tail.
            reference = re.sub(r"^(file://)?([A-Za-z]:)?/+", "", reference.replace("\\", "/"))
        for folder in owner.parent, within or self._root:
            found = find_asset(reference, folder)
            if within and not _normal(found or owner.parent / reference).is_relative_to(within):
                raise SceneError(f"{owner}: the path '{reference}' leads out of the archive")
            if found is not None:
                return _normal(found)
        return None

    def check_used(self, stage: Any) -> set[Path]:
        """The stage's files, with those that the library found through clips and variables."""
        used = {Path(layer.realPath) for layer in stage.GetUsedLayers() if layer.realPath}
        if self.path.suffix.lower() == ".usdz" and not all(map(self._archives_round, used)):
            raise SceneError(f"{self.path}: the path of a clip or a layer leads out of the archive")
        return used

    def remember(self, files: set[Path]) -> set[Path]:
        """All the user's files that have been read, with these."""
        own = (path for path in files if not path.is_relative_to(self._scratch))
        self._stamps = {path: stamp_of(path) for path in own} | self._stamps
        return set(self._stamps)

    def have_changed(self) -> bool:
        return any(stamp_of(path) != stamp for path, stamp in self._stamps.items())

    def legible(self, message: str) -> str:
        """With paths as the user would write them."""
        names = [(folder, archive) for archive, (folder, _) in reversed(self._archives.items())]
        for folder, name in names:
            message = message.replace(str(folder), str(name)).replace(folder.as_posix(), str(name))
        return message.replace(str(_normal(self.path)), str(self.path))


def _normal(path: Path) -> Path:
    """As the library names layers: absolute, with links left as they are."""
    return Path(os.path.normpath(path.absolute()))


def _parse(path: Path, data: bytes) -> Any:
    if data.startswith(b"PXR-USDC"):
        if path.suffix.lower() == ".usda":
            raise SceneError(f"{path}: this is a binary USD file; name it .usdc or .usd")
        layer = Sdf.Layer.FindOrOpen(str(path))
    else:
        text = as_utf8(data, str(path))
        if not text.lstrip().startswith(b"#usda"):
            cause = "this is not a USD file, which would start with '#usda' or 'PXR-USDC'"
            raise SceneError(f"{path}: {cause if data else 'the file is empty'}")
        if text is data and data.startswith(b"#") and path.suffix.lower() != ".usdc":
            layer = Sdf.Layer.FindOrOpen(str(path))
        elif layer := Sdf.Layer.New(Sdf.FileFormat.FindById("usda"), str(path)):
            layer.ImportFromString(text.lstrip().decode())
    if not layer:
        raise SceneError(f"{path}: the file is damaged or cut short")
    return layer
