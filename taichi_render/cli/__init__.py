"""The command line. Each command imports what it needs when it runs, so `--help` is quick."""

import os
import sys
import warnings
from typing import Annotated

import typer

from taichi_render import __version__
from taichi_render.cli import inspecting, pictures, render
from taichi_render.cli.messages import report_error, show_warning
from taichi_render.errors import SceneError, SceneWarning

BAD_INPUT = 2

app = typer.Typer(
    help="A path tracer: from the classic lighting models to global illumination.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (render.render,):
    app.command(rich_help_panel="Rendering")(command)
for command in (
    inspecting.info,
    inspecting.new,
    inspecting.scenes,
    inspecting.schema,
    inspecting.backends,
):
    app.command(rich_help_panel="Scenes and devices")(command)
for command in (pictures.convert, pictures.composite, pictures.halftone):
    app.command(rich_help_panel="Finished pictures")(command)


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
        except MemoryError:
            report_error("out of memory")
            sys.exit(1)
        except OSError as error:
            cause = error.strerror or str(error)
            report_error(f"{os.fsdecode(error.filename)}: {cause}" if error.filename else cause)
            sys.exit(1)
