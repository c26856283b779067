"""Options that several commands share, and the scene that they describe."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from taichi_render.errors import SceneError
from taichi_render.runtime.choices import BackendName

if TYPE_CHECKING:
    from taichi_render.scene import Scene


def _of_scene(*names: str, metavar: str, help: str) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel="Changing the scene")


SceneName = Annotated[
    str,
    Argument(
        metavar="SCENE",
        help="A built-in name, or a TOML, JSON, glTF, GLB, USD, OBJ, PLY, STL, 3MF, pbrt or "
        "Mitsuba XML file.",
    ),
]
Size = Annotated[str | None, _of_scene(metavar="WxH", help="The picture's size, such as 1280x720.")]
Spp = Annotated[int | None, _of_scene(metavar="N", help="Samples per pixel.")]
Bounces = Annotated[
    int | None, _of_scene(metavar="N", help="0 shows emitters only, 1 direct light.")
]
IntegratorName = Annotated[
    str | None,
    _of_scene(
        metavar="NAME",
        help="path, hybrid, raycast, whitted, distributed, light, photon or radiosity.",
    ),
]
Seed = Annotated[int | None, _of_scene(metavar="N", help="Another seed gives other noise.")]
Assignments = Annotated[
    list[str] | None,
    _of_scene(
        "--set", metavar="KEY=VALUE", help="Any scene key, such as camera.fov=30; may be repeated."
    ),
]
EnvironmentFile = Annotated[
    Path | None, _of_scene(metavar="FILE", help="Light with this environment map.")
]
Up = Annotated[str | None, _of_scene(metavar="y|z", help="Which axis of a model is up.")]
Defines = Annotated[
    list[str] | None,
    _of_scene("-D", metavar="NAME=VALUE", help="A Mitsuba scene's $NAME; may be repeated."),
]
Denoise = Annotated[bool, Option("--denoise", help="Run Open Image Denoise.")]
Backend = Annotated[
    BackendName,
    Option(help="auto takes a real GPU, or else the CPU.", rich_help_panel="Devices"),
]
Threads = Annotated[
    int | None,
    Option(
        metavar="N", min=1, help="CPU threads.", show_default="all cores", rich_help_panel="Devices"
    ),
]


def overrides_from(
    assignments: list[str] | None = None,
    size: str | None = None,
    env: Path | None = None,
    up: str | None = None,
    **render_keys: object,
) -> dict[str, Any]:
    """The scene keys that the options change."""
    from taichi_render.scene.overrides import parse_assignment

    overrides: dict[str, Any] = {} if up is None else {"stage.up": up.lower()}
    if env is not None:
        overrides |= {
            "environment.image": env,
            "environment.color": None,
            "environment.sky": None,
            "environment.studio": None,
        }
    overrides |= dict(map(parse_assignment, assignments or ()))
    overrides |= {f"render.{key}": value for key, value in render_keys.items() if value is not None}
    if size is not None:
        if not (sides := re.fullmatch(r"(\d{1,9})[xX×](\d{1,9})", size)):
            raise SceneError(f"--size {size}: expected a width and a height, such as 1280x720")
        overrides |= {"film.width": int(sides[1]), "film.height": int(sides[2])}
    return overrides


def defines_from(defines: list[str] | None) -> dict[str, str]:
    for text in defines or ():
        if "=" not in text:
            raise SceneError(f"-D {text}: expected NAME=VALUE")
    return dict(text.split("=", 1) for text in defines or ())


def open_scene(name: str, overrides: dict[str, Any], defines: list[str] | None) -> "Scene":
    """Loaded, overridden and prepared."""
    from taichi_render.formats.loading import load
    from taichi_render.formats.preparing import prepare

    return prepare(load(name, overrides, defines=defines_from(defines)))
