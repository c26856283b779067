"""The preview's loop, and what its gestures and keys do."""

import time
from collections.abc import Callable
from dataclasses import replace
from threading import Event
from typing import get_args

import numpy as np

from taichi_render.errors import SceneError
from taichi_render.formats.preparing import prepare
from taichi_render.imaging.tonemap import MAX_EXPOSURE
from taichi_render.preview import navigation
from taichi_render.preview.live import LiveRender
from taichi_render.preview.screen import Screen
from taichi_render.preview.source import SceneSource
from taichi_render.preview.window import Click, Drag, Gesture, Key, Wheel
from taichi_render.runtime.choices import BackendName
from taichi_render.runtime.result import Result
from taichi_render.scene import Scene
from taichi_render.scene.overrides import with_overrides
from taichi_render.scene.settings import IntegratorName
from taichi_render.scene.staging import seen_by

INTEGRATORS: tuple[str, ...] = get_args(IntegratorName)
HELP = (
    ("Drag, or arrows", "orbit"),
    ("Right drag, or Shift + either", "pan"),
    ("Wheel, or Z, Shift+Z", "zoom"),
    ("Click", "focus there"),
    ("+, -, or E, Shift+E", "exposure"),
    (f"I, Shift+I, or 1 to {len(INTEGRATORS)}", "integrator"),
    ("R", "back to the scene's camera"),
    ("C", "print the camera as TOML"),
    ("S", "save the picture"),
    ("H", "hide or show this help"),
    ("Q, Esc", "close"),
)

_IDLE_SECONDS = 0.04
_ZOOM_STEP = 1.12
_EXPOSURE_STEP = 0.5
_ARROW_STEP = 1 / 36
_ARROWS = {"Left": (-1, 0), "Right": (1, 0), "Up": (0, 1), "Down": (0, -1)}
_EXPOSURE_KEYS = {"+": 1, "=": 1, "KP_Add": 1, "-": -1, "KP_Subtract": -1}
_STAGES = {"build": "building the tree ...", "compile": "compiling kernels ..."}
_MIDDLE_OF_PICTURE = np.mgrid[0.3:0.7:5j, 0.3:0.7:5j].reshape(2, -1).T


class Viewer:
    """Opens the window. `save` writes a picture and describes it; `say` writes to the terminal."""

    def __init__(
        self,
        source: SceneSource,
        backend: BackendName,
        threads: int | None,
        save: Callable[[Result], str],
        say: Callable[[str], None],
    ) -> None:
        self._source, self._save, self._say = source, save, say
        self._written, scene = source.read()
        self._screen = Screen(f"{source.path.name} - taichi-render", scene.film)
        self._live = LiveRender(scene, backend, threads, self._show_stage)
        self._home = scene.camera
        self._choose_pivot()
        self._exposure = scene.film.exposure
        self._last_tried: str = scene.render.integrator
        self._is_closing = self._is_save_due = False

    def run(self, stop: Event) -> None:
        """Until the window is closed or `stop` is set."""
        while self._screen.window.is_open and not (self._is_closing or stop.is_set()):
            for gesture in self._screen.window.gestures():
                self._obey(gesture)
            if self._source.has_changed():
                self._reload()
            self._advance()
            self._screen.refresh(self._status())
        self._screen.window.close()

    def last_picture(self, stop: Event) -> Result:
        """At the film's full size, with a sample in each pixel unless `stop` cuts that short."""
        self._live.go_to_full_size()
        while not (self._live.has_full_picture or stop.is_set()):
            self._live.step()
        return self._picture()

    @property
    def has_full_picture(self) -> bool:
        return self._live.has_full_picture

    @property
    def is_save_due(self) -> bool:
        """Whether the key was pressed before there was a picture to save."""
        return self._is_save_due

    def _picture(self) -> Result:
        return replace(self._live.job.result(), exposure=self._exposure)

    def _advance(self) -> None:
        live = self._live
        if self._is_save_due and live.has_full_picture:
            self._is_save_due = False
            try:
                self._tell(self._save(self._picture()))
            except (SceneError, OSError) as error:
                self._tell(f"not saved: {error}")
        if live.is_finished:
            time.sleep(_IDLE_SECONDS)
        elif (result := live.step()) is not None:
            self._screen.show(result)
            if live.is_finished:
                live.job.warn_of_faults()
                self._screen.refresh(self._status())
                self._say(f"finished {result.spp} spp in {live.job.watch.seconds['render']:.1f} s")

    def _status(self) -> str:
        live, render = self._live, self._live.scene.render
        samples = f"{live.spp}/{render.spp} spp"
        if live.coarseness > 1:
            samples = f"1/{live.coarseness} size"
        parts = [render.integrator, samples, f"{live.paths_per_second / 1e6:.3g} M samples/s"]
        parts += [f"exposure {self._exposure:+g}"] * bool(self._exposure)
        return "   ".join([*parts, "H: help"])

    def _show_stage(self, stage: str) -> None:
        if stage in _STAGES:
            self._screen.refresh(_STAGES[stage])

    def _tell(self, news: str) -> None:
        self._screen.notify(news)
        self._say(news)

    def _obey(self, gesture: Gesture) -> None:
        live, film = self._live, self._live.scene.film
        match gesture:
            case Drag(right, up, pans=True):
                live.move(
                    navigation.pan(
                        live.scene.camera,
                        right,
                        up,
                        film.width / film.height * live.scene.camera.pixel_aspect,
                    )
                )
            case Drag(right, up):
                live.move(navigation.orbit(live.scene.camera, right, up))
            case Wheel(notches):
                live.move(navigation.zoom(live.scene.camera, _ZOOM_STEP**notches))
            case Click(x, y):
                self._focus(x, y)
            case Key(name, shift):
                self._press(name, shift)

    def _press(self, key: str, shift: bool) -> None:
        sign, screen = -1 if shift else 1, self._screen
        if key in _ARROWS:
            right, up = _ARROWS[key]
            self._obey(Drag(right * _ARROW_STEP, up * _ARROW_STEP, pans=shift))
        elif key == "z":
            self._obey(Wheel(sign))
        elif key == "e" or key in _EXPOSURE_KEYS:
            self._expose(self._exposure + _EXPOSURE_STEP * _EXPOSURE_KEYS.get(key, sign))
        elif key == "i":
            place = INTEGRATORS.index(self._last_tried) + sign
            self._switch_to(INTEGRATORS[place % len(INTEGRATORS)])
        elif key in (str(number + 1) for number in range(len(INTEGRATORS))):
            self._switch_to(INTEGRATORS[int(key) - 1])
        elif key == "r":
            self._live.move(self._home)
        elif key == "c":
            print(navigation.as_toml(self._live.scene.camera), end="\n\n", flush=True)
            screen.notify("the camera is printed in the terminal")
        elif key == "s":
            self._is_save_due = True
        elif key in ("h", "F1"):
            screen.captions = replace(screen.captions, help=() if screen.captions.help else HELP)
        elif key in ("q", "Escape"):
            self._is_closing = True

    def _expose(self, stops: float) -> None:
        self._exposure = min(max(stops, -MAX_EXPOSURE), MAX_EXPOSURE)
        film = self._live.scene.film
        self._screen.use_film(film.model_copy(update={"exposure": self._exposure}))

    def _focus(self, x: float, y: float) -> None:
        self._screen.refresh("measuring ...")  # the first time, this compiles a kernel
        depths = self._live.depths_at(np.array([[x, y]]))
        if not len(depths) or depths[0] <= 0:
            self._tell("there is nothing there to focus on")
            return
        has_lens = navigation.has_lens(self._live.scene.camera)
        self._live.set_focus(float(depths[0]), restart=has_lens)
        advice = "" if has_lens else "; with no camera.f_stop, all is sharp anyway"
        self._tell(f"focused at {depths[0]:.4g} m{advice}")

    def _choose_pivot(self) -> None:
        if self._source.gives_only_a_direction(self._written):
            depths = self._live.depths_at(_MIDDLE_OF_PICTURE)
            if len(depths) and (depth := float(np.median(depths))) > 0:
                self._home = navigation.with_pivot_at(self._home, depth)
                self._live.move(self._home)

    def _switch_to(self, integrator: str) -> None:
        # The next key then steps past an integrator that refuses this scene.
        self._last_tried = integrator
        if integrator != self._live.scene.render.integrator:
            try:
                self._live.show(_under(integrator, self._live.scene))
            except SceneError as error:
                self._tell(f"cannot switch to {integrator}: {error}")
            else:
                self._tell(f"integrator: {integrator}")

    def _reload(self) -> None:
        """What was changed in the window stays so, unless the file changed it too."""
        before, shown, home = self._written, self._live.scene, self._home
        self._screen.refresh("loading ...")
        try:
            written, scene = self._source.read()
            keeps_view = written.camera == before.camera and shown.camera != home
            new_home = scene.camera
            if keeps_view:
                scene = seen_by(scene, shown.camera)
            if written.render.integrator == before.render.integrator != shown.render.integrator:
                scene = _under(shown.render.integrator, scene)
            self._live.show(scene)
        except (SceneError, OSError, MemoryError) as error:
            self._report_mistake(str(error) or "out of memory")
            return
        self._written, self._home, self._last_tried = written, new_home, scene.render.integrator
        if not keeps_view:
            self._choose_pivot()
        is_new = written.film.exposure != before.film.exposure
        self._expose(written.film.exposure if is_new else self._exposure)
        self._screen.captions = replace(self._screen.captions, error="")
        self._tell(f"reloaded {self._source.path.name}")

    def _report_mistake(self, message: str) -> None:
        # The folder would take up most of the window.
        brief = message.replace(str(self._source.path), self._source.path.name)
        self._screen.captions = replace(self._screen.captions, error=brief)
        for line in message.split("\n"):
            self._say(f"error: {line}")


def _under(integrator: str, scene: Scene) -> Scene:
    """Prepared again, for its warnings about what this integrator leaves out."""
    return prepare(with_overrides(scene, {"render.integrator": integrator}))
