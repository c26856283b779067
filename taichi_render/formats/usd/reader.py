"""A composed stage as a `Scene`."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from pxr import Usd, UsdGeom, UsdLux

from taichi_render.errors import SceneError, warn
from taichi_render.formats.importing import Warnings, choose_camera
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.usd import watchdog
from taichi_render.formats.usd.cameras import exposure_of, read_camera
from taichi_render.formats.usd.diagnostics import library_warnings
from taichi_render.formats.usd.hierarchy import Copies, Hierarchy
from taichi_render.formats.usd.layers import Layers
from taichi_render.formats.usd.lights import DOMES, LAMPS, read_dome, read_lamps
from taichi_render.formats.usd.materials import Materials
from taichi_render.formats.usd.objects import GPRIMS, Objects
from taichi_render.formats.usd.prims import Context, Prim
from taichi_render.formats.usd.skinning import Skins
from taichi_render.formats.usd.textures import Images, Textures
from taichi_render.formats.usd.variants import select_variants
from taichi_render.imaging.color import luminance
from taichi_render.inputs import note_input
from taichi_render.scene import Camera, DirectionalLight, Environment, Film, Light, Scene, Stage
from taichi_render.scene.provenance import FileFacts

_MOST_LIBRARY_WARNINGS = 10
_MOST_LAMPS = 100_000
_WELL_LIT = (1 / 16, 4.0)
_UNSEEN = ("SkelRoot", "Skeleton", "PortalLight")


class Reader:
    """Holds what is read once for all the moments of an animation."""

    def __init__(self, layers: Layers, variant: str | None) -> None:
        self._layers, root = layers, layers.open_all()
        watchdog.allow(layers.size + watchdog.COMPOSING)
        self._stage = stage = Usd.Stage.Open(root)
        if variant is not None:
            library_warnings()  # about variants that may be about to go
        watchdog.allow(layers.size + watchdog.OWN_WORK)
        self._variants = select_variants(stage, variant, layers.path)
        self._warnings, self._images, self._objects = Warnings(), Images(), Objects()
        self._pass_on([str(error) for error in stage.GetCompositionErrors()])
        library_warnings()  # the same again
        self._metres = self._scale("metersPerUnit", UsdGeom.GetStageMetersPerUnit(stage), 0.01)
        self._rate = self._scale("timeCodesPerSecond", stage.GetTimeCodesPerSecond(), 24.0)
        self._start, self._end = stage.GetStartTimeCode(), stage.GetEndTimeCode()
        if not math.isfinite(self._end - self._start):
            raise SceneError(f"{layers.path}: its start and end time codes must be finite")
        self._set = Stage(up="z" if UsdGeom.GetStageUpAxis(stage) == "Z" else "y")

    def _scale(self, name: str, value: float, default: float) -> float:
        if 1e-12 <= value <= 1e12:
            return value
        warn(f"{self._layers.path}: {name} cannot be {value:g}, so {default:g} is used")
        return default

    def _pass_on(self, warnings: list[str]) -> None:
        messages = list(dict.fromkeys(self._layers.explain(" ".join(w.split())) for w in warnings))
        for message in messages[:_MOST_LIBRARY_WARNINGS]:
            warn(message)
        if more := messages[_MOST_LIBRARY_WARNINGS:]:
            warn(f"{self._layers.path}: there are {len(more):,} more such faults")

    def _times(self, options: ReadOptions) -> tuple[float, ...]:
        if options.scene_time is None:
            return (self._start,)
        opens, closes = options.shutter or (0.0, 0.0)
        offsets = (opens, closes) if closes > opens else (opens,)
        # Rounded, or a frame's own time might fall just before its sample.
        return tuple(round(self._start + (options.scene_time + t) * self._rate, 9) for t in offsets)

    def scene(self, options: ReadOptions) -> Scene:
        context = Context(self._layers, self._warnings, self._metres, self._times(options))
        skins, textures = Skins(), Textures(self._images)
        found = _by_role(Hierarchy(context, skins).shown(self._stage))
        materials = Materials(textures)
        objects = list(self._objects.read(found["gprim"], materials, skins))
        if not objects:
            self._warnings.add(str(self._layers.path), "its stage has nothing to show")
        camera, film = self._view(found, options.camera)
        lights, sky = self._lamps(found["lamp"]), self._sky(found["dome"])
        if sky is not None and "exposure" not in film.model_fields_set:
            film = Film(**film.given() | self._exposure(sky, lights))
        used = dict.fromkeys(item.material_name for item in objects)
        scene = Scene(
            camera=camera,
            film=film,
            lights=lights,
            environment=sky or Environment(),
            objects=[*objects],
            materials={name: materials.named.entries[name] for name in used if name},
            textures={**textures.named.entries},
        )
        scene._file = FileFacts(
            cameras=tuple(shown.prim.usd.GetName() for shown in found["Camera"]),
            variants=self._variants,
            duration=max(self._end - self._start, 0.0) / self._rate,
            up=self._set.up,
            is_metered=True,
            relative_ior=False,
            spans_shutter=len(context.times) > 1,
        )
        self._pass_on(library_warnings())
        for path in self._layers.check_used(self._stage):
            note_input(path)
        return scene

    def _view(self, found: dict[str, Copies], wanted: str | int | None) -> tuple[Camera, Film]:
        cameras, settings = list(found["Camera"]), [each.prim for each in found["RenderSettings"]]
        names = [(shown.prim.usd.GetName(), shown.prim.path) for shown in cameras]
        index = 0
        if wanted is not None:
            index = choose_camera(wanted, names, self._layers.path)
        elif settings and (relation := settings[0].usd.GetRelationship("camera")):
            paths = list(map(str, relation.GetForwardedTargets()))
            index = next((n for n, (_, path) in enumerate(names) if path in paths), 0)
        if not cameras:
            return Camera(), Film()
        prim = cameras[index].prim
        with prim.being_read():
            camera, film = read_camera(prim, found["Camera"][cameras[index]][:, 0])
            stops = exposure_of(prim)
            return camera, Film(**film.given(), exposure=stops) if stops else film

    def _lamps(self, copies: Copies) -> list[Light]:
        lights: list[Light] = []
        for shown, moments in copies.items():
            if len(lights) + moments.shape[1] > _MOST_LAMPS:
                raise shown.prim.error(f"a stage may have at most {_MOST_LAMPS:,} lights")
            for matrix in moments[0]:
                with shown.prim.being_read():
                    lights += read_lamps(shown.prim, matrix, self._images)
        return lights

    def _sky(self, copies: Copies) -> Environment | None:
        sky = None
        for shown, moments in copies.items():
            if sky is not None:
                shown.prim.warn("only the first dome light is used")
                break
            with shown.prim.being_read():
                sky = read_dome(shown.prim, moments[0, 0], self._images, self._set)
        return sky

    def _exposure(self, sky: Environment, lights: list[Light]) -> dict[str, Any]:
        """Staging meters lamps alone, and a dome may be given in real nits."""
        mean = (
            sky.image.mean(axis=(0, 1), dtype=float) if isinstance(sky.image, np.ndarray) else 1.0
        )
        level = sky.intensity * float(luminance(np.array(sky.color) * mean))
        if level == 0 or (level < _WELL_LIT[0] and lights):
            return {}
        level += sum(each.intensity for each in lights if isinstance(each, DirectionalLight))
        if _WELL_LIT[0] <= level <= _WELL_LIT[1]:
            return {"exposure": 0.0}
        stops = float(np.clip(round(-math.log2(level)), -64, 64))
        self._warnings.add(
            str(self._layers.path),
            f"its sky is about {level:.3g} times as bright as white, so the exposure is "
            f"{stops:+g} stops; choose another with --set film.exposure=STOPS",
        )
        return {"exposure": stops}


def _by_role(copies: Copies) -> dict[str, Copies]:
    found: dict[str, Copies] = defaultdict(dict)
    roles = dict.fromkeys(GPRIMS, "gprim") | dict.fromkeys(LAMPS, "lamp")
    roles |= dict.fromkeys(DOMES, "dome")
    for shown, matrices in copies.items():
        prim = shown.prim
        found[roles.get(prim.kind, prim.kind)][shown] = matrices
        if prim.kind not in roles and _would_show(prim):
            prim.warn(f"a prim of the type '{prim.kind:.40}' is left out")
    return found


def _would_show(prim: Prim) -> bool:
    is_drawn = prim.usd.IsA(UsdGeom.Boundable) or prim.usd.HasAPI(UsdLux.LightAPI)
    return prim.kind not in _UNSEEN and (is_drawn or not prim.usd.IsA(Usd.Typed))
