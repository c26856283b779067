"""The `compare` command."""

import math
import re
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from taichi_render.cli import options
from taichi_render.cli.files import Outputs
from taichi_render.cli.messages import say
from taichi_render.cli.pictures import BitDepth
from taichi_render.cli.signals import INTERRUPTED, terminate_as_interrupt
from taichi_render.errors import SceneError
from taichi_render.inputs import files_read

if TYPE_CHECKING:
    from taichi_render.imaging.sheet import Sheet
    from taichi_render.runtime.result import Result
    from taichi_render.scene import Scene

Cell = dict[str, str]
"""The value of each varied key, as it was written."""

_MOST_CELLS = 1024
# A model file is read anew for each value of these.
_READ_KEYS = ("render.variant", "camera.shutter", "render.scene_time", "camera.name")
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


def compare(
    scene: options.SceneName,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=A,B,C",
            help="A scene key and its values. The first runs across; any more run down.",
        ),
    ],
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .png, .jpg, .tif, .exr or .hdr file.",
            show_default="the scene's name with -compare.png",
        ),
    ] = None,
    size: options.Size = None,
    spp: options.Spp = None,
    bounces: options.Bounces = None,
    integrator: options.IntegratorName = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    env: options.EnvironmentFile = None,
    up: options.Up = None,
    defines: options.Defines = None,
    denoise: options.Denoise = False,
    bit_depth: BitDepth = 8,
    time: Annotated[
        float | None, Option(metavar="SECONDS", help="Give each picture this much rendering.")
    ] = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
) -> None:
    """Make a labelled sheet with one render for each value of some keys. --size is one cell's."""
    from taichi_render.formats.loading import locate
    from taichi_render.imaging.sheet import Sheet
    from taichi_render.imaging.writing import check_output, output_format
    from taichi_render.runtime.device.backends import choose_backend
    from taichi_render.runtime.renderer import render

    overrides = options.overrides_from(
        assignments, size, env, up, spp=spp, bounces=bounces, integrator=integrator, seed=seed
    )
    cells, columns = cells_of(vary)
    path = output or Path(f"{locate(scene).stem}-compare.png")
    check_output(path, bit_depth)
    choose_backend(backend)
    with files_read() as inputs:
        scenes = _scenes_of(scene, cells, overrides, options.defines_from(defines))
    Outputs([path]).check_apart_from(inputs)
    width, height = max(s.film.width for s in scenes), max(s.film.height for s in scenes)
    sheet = Sheet([_label(cell) for cell in cells], columns, width, height)
    is_linear, done = output_format(path) in ("EXR", "HDR"), 0
    try:
        with terminate_as_interrupt():
            for cell, own in zip(cells, scenes, strict=True):
                say(f"rendering {done + 1} of {len(cells)}: {', '.join(_label(cell))}")
                with files_read() as inputs:  # the meshes and images that the scene names
                    result = render(
                        own,
                        spp=spp if time else None,
                        time=time,
                        denoise=denoise,
                        backend=backend,
                        threads=threads,
                    )
                Outputs([path]).check_apart_from(inputs)
                _put(sheet, done, result, is_linear)
                done += 1
    except KeyboardInterrupt:
        if done:
            _save(sheet, path, is_linear, bit_depth, f"{done} of {len(cells)} pictures")
        raise Exit(INTERRUPTED) from None
    _save(sheet, path, is_linear, bit_depth, f"{done} picture{'s' * (done > 1)}")


def split_values(text: str) -> list[str]:
    """At each comma that is outside brackets, braces and quotes."""
    values, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def cells_of(vary: list[str]) -> tuple[list[Cell], int]:
    """Every combination, row by row; and the number of columns."""
    choices: dict[str, list[str]] = {}
    for text in vary:
        key, _, values = (part.strip() for part in text.partition("="))
        if key in choices:
            raise SceneError(f"--vary {key} is given twice")
        choices[key] = split_values(values)
        if not (key and all(choices[key])):
            raise SceneError(f"--vary {text}: expected KEY=A,B,C, such as camera.fov=20,40,60")
    if (count := math.prod(map(len, choices.values()))) > _MOST_CELLS:
        raise SceneError(f"--vary asks for {count:,} pictures, and the most is {_MOST_CELLS:,}")
    across, *down = choices.values()
    cells = [dict(zip(choices, (v, *row), strict=True)) for row in product(*down) for v in across]
    return cells, len(across)


def _label(cell: Cell) -> list[str]:
    """Keys go by their last word, unless that is a number or two of them share it."""
    words = [key.rpartition(".")[2] for key in cell]
    return [
        f"{key if word.isdigit() or words.count(word) > 1 else word} = {value}".replace("\n", " ")
        for word, (key, value) in zip(words, cell.items(), strict=True)
    ]


def _scenes_of(
    name: str, cells: list[Cell], overrides: dict[str, Any], defines: dict[str, str]
) -> list["Scene"]:
    """All are checked before any is rendered. They share their meshes and textures."""
    from taichi_render.errors import errors_in
    from taichi_render.formats.loading import load, overridden
    from taichi_render.scene.overrides import parse_value

    loaded: dict[tuple[str | None, ...], Scene] = {}
    scenes = []
    for cell in cells:
        place = " ".join(f"--vary {key}={value}" for key, value in cell.items())
        with errors_in(place):
            values = {key: parse_value(value) for key, value in cell.items()}
        if (reading := tuple(map(cell.get, _READ_KEYS))) not in loaded:
            for_reading = {key: values[key] for key in _READ_KEYS if key in values}
            loaded[reading] = load(name, overrides | for_reading, defines=defines)
        with errors_in(place):
            scenes.append(overridden(loaded[reading], values))
    return scenes


def _put(sheet: "Sheet", cell: int, result: "Result", is_linear: bool) -> None:
    """Each picture is tone-mapped on its own, as the tone map may be what varies."""
    from taichi_render.imaging.arrays import unpremultiply
    from taichi_render.imaging.tonemap import tonemap

    color = result.image
    if not is_linear:
        straight = color if result.alpha is None else unpremultiply(color, result.alpha)
        color = tonemap(straight, result.tonemap, result.exposure)
    sheet.put(cell, color, result.alpha)


def _save(sheet: "Sheet", path: Path, is_linear: bool, bit_depth: int, contents: str) -> None:
    from taichi_render.imaging.writing import save_display_values, save_picture

    if is_linear:
        save_picture(path, sheet.color, alpha=sheet.alpha)
    else:
        save_display_values(path, sheet.color, sheet.alpha, bit_depth)
    say(f"saved {path}: {contents}, {sheet.color.shape[1]}x{sheet.color.shape[0]}")
