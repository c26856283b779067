"""The command line. Each command imports what it needs when it runs, so `--help` is quick."""

import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from taichi_render import __version__
from taichi_render.cli import (
    compare,
    compile,
    doctor,
    inspecting,
    merge,
    pictures,
    preview,
    probe,
    render,
)
from taichi_render.cli.messages import report_error, show_warning
from taichi_render.errors import DeviceError, SceneError, SceneWarning

BAD_INPUT = 2


def _without_flag_types(parameters: list[Any]) -> list[Any]:
    """Typer would print `<bool>` after a flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = " "
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    help="A path tracer: from the classic lighting models to global illumination.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Rendering": [render.render, preview.preview, compare.compare, probe.probe, merge.merge],
    "Scenes and devices": [
        inspecting.info,
        inspecting.new,
        inspecting.scenes,
        inspecting.schema,
        inspecting.backends,
        doctor.doctor,
        compile.compile,
    ],
    "Finished pictures": [pictures.convert, pictures.composite, pictures.halftone],
}
for panel, commands in _COMMANDS.items():
    for command in commands:
        app.command(cls=_Command, rich_help_panel=panel)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"taichi-render {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("always", SceneWarning)
        warnings.showwarning = show_warning
        try:
            app(prog_name="taichi-render")
        except SceneError as error:
            report_error(str(error))
            sys.exit(BAD_INPUT)
        except DeviceError as error:
            report_error(str(error))
            sys.exit(1)
        except MemoryError:
            report_error("out of memory")
            sys.exit(1)
        except OSError as error:
            cause = error.strerror or str(error)
            report_error(f"{os.fsdecode(error.filename)}: {cause}" if error.filename else cause)
            sys.exit(1)
