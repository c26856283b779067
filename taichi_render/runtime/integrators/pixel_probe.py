"""One pixel's tree of rays as plain data, from the journal of the kernel that renders it."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import DeviceError, SceneError, errors_in, warn
from taichi_render.kernels.film import SUMS, Sum
from taichi_render.kernels.integrators.classic import journal
from taichi_render.kernels.integrators.classic.journal import ENTRY_KINDS, ENTRY_SIZE, Lobe
from taichi_render.kernels.integrators.classic.tree import pixel_job
from taichi_render.kernels.layouts import NONE
from taichi_render.runtime.choices import BackendName
from taichi_render.runtime.device.backends import choose_backend, fall_back
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.device.session import session_on
from taichi_render.runtime.integrators.classic import ClassicIntegrator
from taichi_render.scene import Scene
from taichi_render.scene.advice import CLASSIC_INTEGRATORS
from taichi_render.scene.overrides import with_overrides

Report = dict[str, Any]

_MOST_ENTRIES = 1 << 16
_DEEPEST = 100
"""Deeper rays still count in the colours. JSON readers would not follow so many levels."""


def probe_pixel(scene: Scene, x: int, y: int, backend: BackendName, threads: int | None) -> Report:
    """Of the ray through the pixel's centre, in a prepared scene. docs/classic.md has the keys."""
    film, name = scene.film, scene.render.integrator
    if name not in CLASSIC_INTEGRATORS:
        raise SceneError(
            f"probe follows the classic integrators, and this scene uses '{name}'; "
            "add --integrator raycast, whitted or distributed"
        )
    if not (0 <= x < film.width and 0 <= y < film.height):
        raise SceneError(
            f"pixel ({x}, {y}) is outside the picture, which runs from (0, 0) at the top left "
            f"to ({film.width - 1}, {film.height - 1})"
        )
    scene = with_overrides(scene, {"render.spp": 1, "render.sampler": "regular"})
    chosen = choose_backend(backend)
    while True:
        try:
            return _probe(scene, x, y, DeviceScene(session_on(chosen, threads)))
        except DeviceError as error:
            chosen = fall_back(backend, chosen, error)


def _probe(scene: Scene, x: int, y: int, device: DeviceScene) -> Report:
    with errors_in(scene.source):
        device.load(scene)
    integrator = ClassicIntegrator(device)
    integrator.view_changed()
    words, color = _trace(integrator, y * scene.film.width + x)
    tree = _Reader(integrator).tree(words)
    return {
        "pixel": [x, y],
        "integrator": scene.render.integrator,
        "color": _plain(color),
        "ray": tree,
    }


def _trace(integrator: ClassicIntegrator, pixel: int) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """The journal, a row for each entry, and what the film received."""
    device, settings = integrator.device, integrator.tables.arrays["classic"]
    device.finish(integrator.shadow_map_launches())
    settings["journal_capacity"] = _MOST_ENTRIES
    device.write("classic", settings)
    device.write_zeros("journal", (_MOST_ENTRIES + 1, ENTRY_SIZE), np.int32)
    device.write_zeros("film", (pixel + 1, SUMS), np.float32)
    device.write_zeros("first_due", (pixel + 1,), np.int32)
    job = pixel_job(replace(integrator.variant, probing=True))
    device.launch(job, pixel, pixel + 1, sample_count=1)
    integrator.report_notices()
    length, sums = int(device.read("classic")["journal_length"][0]), device.read("film")[pixel]
    if length > _MOST_ENTRIES:
        raise SceneError(
            f"this pixel's rays and lights make {length:,} entries, and probe shows at most "
            f"{_MOST_ENTRIES:,}; lower --bounces"
        )
    if sums[Sum.DISCARDED] or not length:
        raise SceneError("this pixel's colour is not finite, or the device gave up on it")
    return device.read("journal")[:length], sums[: Sum.ALPHA]


def _plain(value: Any) -> Any:
    """Python's numbers, with the digits that float32 has and no negative zero."""
    if np.ndim(value):
        return [_plain(part) for part in value]
    return float(f"{value:.7g}") + 0.0


def _fields(entry: np.void, *names: str) -> Report:
    return {name: _plain(entry[name]) for name in names}


class _Reader:
    def __init__(self, integrator: ClassicIntegrator) -> None:
        self._packed, self._names = integrator.device.packed, integrator.tables.light_names

    def _point(self, entry: np.void, name: str) -> Report:
        """In the scene's own coordinates."""
        origin = self._packed.geometry.origin
        return {name: (origin + _plain(entry[name])).tolist()}

    def tree(self, words: NDArray[np.int32]) -> Report:
        """A secondary ray that was too faint to trace has no `color`."""
        rays: dict[int, Report] = {NONE: {"kind": "camera"}}
        traced: list[tuple[Report, np.void, list[Report]]] = []
        entries: dict[type, list[np.void]] = {kind: [] for kind in ENTRY_KINDS}
        children: list[Report] = []
        arrivals: list[Report] = []
        for index, row in enumerate(words):
            kind = ENTRY_KINDS[row[0]]
            entry = row.view(kind.dtype)[0]
            entries[kind].append(entry)
            if kind is journal.ArrivalEntry:
                arrivals.append(_fields(entry, "to_light", "strength"))
            elif kind is journal.CookTorranceEntry:
                arrivals[-1] |= _fields(entry, "D", "G", "F")
            elif kind is journal.SpawnEntry:
                rays[index] = {"kind": Lobe(entry["lobe"]).name.lower()}
                rays[index] |= _fields(entry, "factor", "direction")
                children.append(rays[index])
            elif kind is journal.RayEntry:
                ray = rays[int(entry["spawn"])]
                ray |= self._point(entry, "origin") | _fields(entry, "direction")
                ray |= self._findings(entry, entries, arrivals)
                traced.append((ray, entry, children))
                entries, children, arrivals = {kind: [] for kind in ENTRY_KINDS}, [], []
        for ray, entry, children in reversed(traced):  # children come after their parents
            brought = [np.multiply(c["factor"], c["color"]) for c in children if "color" in c]
            ray["color"] = _plain(entry["unabsorbed"] * sum(brought, entry["own_color"]))
            ray["rays"] = children
        _trim(rays[NONE])
        return rays[NONE]

    def _findings(
        self, ray: np.void, entries: dict[type, list[np.void]], arrivals: list[Report]
    ) -> Report:
        if ray["object"] == NONE:
            return {"hit": None, "environment": _plain(ray["emitted"])}
        sites = entries[journal.SiteEntry]
        found: Report = {"hit": self._hit(ray), "emission": _plain(ray["emitted"])}
        found["sites"] = [
            self._point(site, "position") | _fields(site, "normal", "to_viewer", "weight")
            for site in sites
        ]
        for entry in entries[journal.AmbientEntry]:
            found |= _fields(entry, "ambient", "unoccluded")
        found["lights"] = [
            {
                "name": self._names[light["light"]],
                "sites": arrivals[i * len(sites) : (i + 1) * len(sites)],
                "visibility": _plain(light["visibility"]) if light["tested"] else None,
                **_fields(light, "ambient", "diffuse", "specular"),
            }
            for i, light in enumerate(entries[journal.LightEntry])
        ]
        return found | {"local": _plain(ray["own_color"]), "unabsorbed": _plain(ray["unabsorbed"])}

    def _hit(self, ray: np.void) -> Report:
        record, objects = self._packed.geometry.objects[ray["object"]], self._packed.scene.objects
        source = int(record["source"])
        what: Report = {"object": f"lights.{source - len(objects)}", "name": None, "material": None}
        if source < len(objects):
            item = objects[source]
            what = {
                "object": f"objects.{source}",
                "name": item.name,
                "material": item.material_name,
            }
        is_mesh = ray["triangle"] >= 0
        what["triangle"] = int(ray["triangle"] - record["first_triangle"]) if is_mesh else None
        what |= {"front": bool(ray["front"])} | _fields(ray, "distance")
        return what | self._point(ray, "position") | _fields(ray, "normal")


def _trim(root: Report) -> None:
    level = [root]
    for _ in range(_DEEPEST):
        level = [child for ray in level for child in ray.get("rays", ())]
    if any(ray.get("rays") for ray in level):
        warn(f"rays more than {_DEEPEST} deep are not listed, though their colours count")
    for ray in level:
        ray["rays"] = []
