"""Whitted's ray tracing beside POV-Ray: one ray through each pixel of mirror and glass spheres.

Both get the same depth and the same weight below which a ray is dropped. Neither's start-up counts.
"""

import re
import shutil
import subprocess
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import taichi_render as tr
from benchmarks.common import Options, Runs, chosen, print_header, print_row, times
from taichi_render.imaging.reading import read_pixels
from taichi_render.kernels.integrators.classic.pending import NEGLIGIBLE

_GRIDS = {"9-spheres": 3, "400-spheres": 20}
_WIDTH, _HEIGHT, _DEPTH, _FOV = 1600, 1200, 6, 36.0
_EYE, _TARGET, _SKY = (0.0, 4.0, 9.0), (0.0, 0.0, 0.0), (0.1, 0.2, 0.4)
_LIGHTS = {(4.0, 9.0, 6.0): 0.6, (-6.0, 7.0, 2.0): 0.3}
_FLOOR_REACH = 6.0
_MATERIALS: dict[str, dict[str, Any]] = {
    "floor": {"color": (0.9, 0.7, 0.4), "ka": 0.1, "kd": 0.7, "ks": 0, "kr": 0, "kt": 0},
    "mirror": {"color": (0.3, 0.5, 0.9), "ka": 0.05, "kd": 0.2, "ks": 0.2, "kr": 0.6, "kt": 0},
    "glass": {"color": (1, 1, 1), "ka": 0, "kd": 0, "ks": 0.2, "kr": 0.1, "kt": 0.85},
}
# The share of pixels that may differ by more than a hundredth: those on edges.
_MOST_DIFFERING = 0.01


def _spheres(grid: int) -> list[tuple[tuple[float, float, float], float, str]]:
    step = 7 / grid
    return [
        (
            ((i + 0.5) * step - 3.5, 0.41 * step, (j + 0.5) * step - 3.5),
            0.4 * step,
            "glass" if (i + j) % 2 else "mirror",
        )
        for i, j in product(range(grid), repeat=2)
    ]


def our_scene(grid: int, width: int = _WIDTH, height: int = _HEIGHT) -> tr.Scene:
    lamps = [
        tr.PointLight(position=position, intensity=intensity, attenuation=(1, 0, 0))
        for position, intensity in _LIGHTS.items()
    ]
    balls = [tr.Sphere(center=c, radius=r, material=name) for c, r, name in _spheres(grid)]
    return tr.Scene(
        camera=tr.Camera(position=_EYE, look_at=_TARGET, fov=_FOV),
        film=tr.Film(width=width, height=height),
        render=tr.RenderSettings(integrator="whitted", spp=1, bounces=_DEPTH),
        environment=tr.Environment(color=_SKY),
        materials={name: tr.Phong(shininess=60, **keys) for name, keys in _MATERIALS.items()},
        lights=[tr.AmbientLight(), *lamps],
        objects=[tr.Rectangle(material="floor", scale=_FLOOR_REACH, rotate=(-90, 0, 0)), *balls],
    )


def _vector(values: Any) -> str:
    return "<" + ", ".join(map(str, values)) + ">"


def _texture(name: str) -> str:
    keys = _MATERIALS[name]
    return (
        f"pigment {{ rgbt {_vector([*keys['color'], keys['kt']])} }} interior {{ ior 1.5 }} "
        f"finish {{ ambient {keys['ka']} diffuse {keys['kd']} phong {keys['ks']} phong_size 60 "
        f"reflection {keys['kr']} }}"
    )


def their_scene(grid: int) -> str:
    """POV-Ray is left-handed, so its camera is mirrored."""
    view = 2 * np.tan(np.radians(_FOV / 2))
    corners = [(x, 0, z) for x, z in product((-_FLOOR_REACH, _FLOOR_REACH), repeat=2)]
    halves = (" ".join(map(_vector, corners[start : start + 3])) for start in (0, 1))
    return "\n".join(
        [
            "#version 3.7;",
            f"global_settings {{ assumed_gamma 1 max_trace_level {_DEPTH} "
            f"adc_bailout {NEGLIGIBLE / 3:.10f} }}",
            f"camera {{ location {_vector(_EYE)} right -x * {view * _WIDTH / _HEIGHT} "
            f"up y * {view} look_at {_vector(_TARGET)} }}",
            f"background {{ rgb {_vector(_SKY)} }}",
            *(f"light_source {{ {_vector(p)} rgb {level} }}" for p, level in _LIGHTS.items()),
            *(f"triangle {{ {half} {_texture('floor')} }}" for half in halves),
            *(f"sphere {{ {_vector(c)} {r} {_texture(name)} }}" for c, r, name in _spheres(grid)),
        ]
    )


def run_povray(
    grid: int, folder: Path, threads: int, width: int = _WIDTH, height: int = _HEIGHT
) -> tuple[NDArray[Any], float]:
    """The linear picture, clipped at 1, and the seconds that POV-Ray says it spent tracing."""
    (folder / "spheres.pov").write_text(their_scene(grid), encoding="utf-8")
    options = f"+W{width} +H{height} +WT{threads} -A -D -V +FN16 File_Gamma=1 +Ospheres.png"
    done = subprocess.run(
        ["povray", "spheres.pov", *options.split()], cwd=folder, capture_output=True, text=True
    )
    if not (seconds := re.search(r"Trace Time:.*\(([\d.]+) seconds\)", done.stderr)):
        raise SystemExit(f"POV-Ray failed:\n{done.stderr[-2000:]}")
    return read_pixels(folder / "spheres.png", "POV-Ray's picture") / 65535, float(seconds[1])


def run(options: Options) -> None:
    if shutil.which("povray") is None:
        raise SystemExit("povray is not on PATH; Debian's package of that name has it")
    print_header("Scene", "Seconds", "POV-Ray's", "Speed", "Pixels that differ")
    for name in chosen(options, list(_GRIDS)):
        if name not in _GRIDS:
            raise SystemExit(f"unknown scene {name}; known are {', '.join(_GRIDS)}")
        scene, ours, theirs = our_scene(_GRIDS[name]), Runs([], []), Runs([], [])
        for _ in range(options.runs):
            result = options.render(scene)
            ours.add(np.minimum(result.image, 1), result.stats["seconds"]["render"])
            theirs.add(*run_povray(_GRIDS[name], options.scratch, options.threads))
        differing = (np.abs(ours.images[0] - theirs.images[0]).max(axis=2) > 0.01).mean()
        speed = times(theirs.seconds / ours.seconds)
        print_row(name, ours.seconds, theirs.seconds, speed, f"{differing:.3%}")
        if differing > _MOST_DIFFERING:
            raise SystemExit(f"the pictures disagree for {name}; the ratio means nothing")
