"""The commands that render nothing: `info`, `new`, `scenes`, `schema` and `backends`."""

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from taichi_render.cli import options
from taichi_render.cli.messages import plain, say
from taichi_render.errors import SceneError, SceneWarning


def info(
    scene: options.SceneName,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    size: options.Size = None,
    integrator: options.IntegratorName = None,
    assignments: options.Assignments = None,
    env: options.EnvironmentFile = None,
    up: options.Up = None,
    defines: options.Defines = None,
) -> None:
    """Check a scene, and print what it holds and any warnings."""
    from taichi_render.scene.summary import summarize

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SceneWarning)
        overrides = options.overrides_from(assignments, size, env, up, integrator=integrator)
        summary = summarize(options.open_scene(scene, overrides, defines))
    summary["warnings"] = list(dict.fromkeys(str(warning.message) for warning in caught))
    print(json.dumps(summary, indent=2) if as_json else plain("\n".join(_lines(summary, ""))))


def _lines(table: dict[str, Any], indent: str) -> list[str]:
    lines = []
    for key, value in table.items():
        label = indent + key.replace("_", " ")
        if isinstance(value, dict):
            lines += [label, *_lines(value, indent + "  ")]
        elif key == "warnings" and value:
            lines += [label, *(f"  {warning}" for warning in value)]
        else:
            lines.append(f"{label:<28}{_shown(value)}")
    return lines


def _shown(value: Any) -> str:
    if value is None or value == []:
        return "none"
    if isinstance(value, list):
        return "[" + ", ".join(map(_shown, value)) + "]"
    if isinstance(value, float):
        return f"{value:.5g}"
    return f"{value:,}" if type(value) is int else str(value)


def new(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="Where to write it.")],
    source: Annotated[
        str, Option("--from", metavar="NAME", help="The built-in scene to copy.")
    ] = "starter",
) -> None:
    """Write a commented scene to start from."""
    from taichi_render.formats.builtin import builtin_scenes
    from taichi_render.imaging.atomic import atomic_write, check_writable
    from taichi_render.scene.base import suggest

    known = builtin_scenes()
    if source not in known:
        raise SceneError(f"--from {source}: no such built-in scene; {suggest(source, list(known))}")
    if file.suffix.lower() != ".toml":
        raise SceneError(f"{file}: the name must end in .toml")
    if file.exists():
        raise SceneError(f"{file} exists already, and is left as it is")
    check_writable(file)
    with atomic_write(file) as temporary:
        temporary.write_bytes(known[source].read_bytes())
    say(f"wrote {file}; render it with: taichi-render render {file}")


def scenes() -> None:
    """List the built-in scenes."""
    from taichi_render.formats.builtin import builtin_scenes, summary_of

    known = builtin_scenes()
    for name, path in known.items():
        print(f"{name:<{max(map(len, known)) + 2}}{summary_of(path)}")


def schema() -> None:
    """Print the JSON Schema of scene files."""
    from taichi_render.scene import Scene

    print(json.dumps(Scene.model_json_schema(), indent=2))


def backends() -> None:
    """List the devices that can render."""
    from taichi_render.runtime.device.backends import available_backends, choose_backend

    for backend in available_backends():
        notes = ["software; never chosen by auto"] * backend.software
        notes += ["default"] * (backend == choose_backend())
        print(f"{backend.name:<8}{backend.device}" + "".join(f"  ({note})" for note in notes))
