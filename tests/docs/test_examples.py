"""The manual's commands, scenes and Python work as they are printed, but for the picture's size."""

import re
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import pytest
from manual.pages import ROOT, blocks_of, outputs_of, pages, run
from typer.main import get_command

import taichi_render as tr
from taichi_render.cli import app

TINY = {"width": 24, "height": 16}
# Other pages show on purpose what an integrator cannot do, or lean on what the stand-ins lack.
WITHOUT_WARNINGS = {"README.md", "docs/tutorial.md", "docs/python.md", "docs/commands.md"}
MANY_KERNELS = {"docs/gallery.md", "docs/classic.md", "docs/integrators.md", "docs/camera.md"}


def commands_of(name):
    return [command for block in blocks_of(ROOT / name) for command in block.commands()]


def has_examples(name):
    return commands_of(name) or any(
        b.language in ("python", "toml") for b in blocks_of(ROOT / name)
    )


# The architecture page's Python is the renderer's own source, not a program.
PAGES = [page.relative_to(ROOT).as_posix() for page in pages() if page.name != "architecture.md"]


def shrunk(function):
    def call(scene, **options):
        return function(scene.replace(film=scene.film.model_copy(update=TINY)), **options)

    return call


def run_tiny(command):
    """All but those that need a window or a cluster; their options are still parsed below."""
    if command[0] == "preview" or "--scheduler" in command or "$" in "".join(command):
        return
    if command[0] in ("render", "compare"):
        command = [*command, "--size", "{width}x{height}".format(**TINY), "--spp", "2"]
        command += ["--backend", "cpu"]
    run(command)
    for output in outputs_of(command):
        assert Path(output % 0 if "%" in output else output).stat().st_size > 0


def run_briefly(program):
    """In a process of its own, as it may start Taichi."""
    text = re.sub(r"spp=\d+", "spp=1", re.sub(r"range\((FRAMES|VIEWS)\)", "range(2)", program.text))
    Path(program.file).write_text(text)
    before = set(Path().iterdir())
    subprocess.run([sys.executable, "-W", "error::UserWarning", program.file], check=True)
    assert set(Path().iterdir()) > before


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in MANY_KERNELS))
        for name in filter(has_examples, PAGES)
    ],
)
def test_a_pages_examples_run_in_order(name, readers_folder, monkeypatch):
    monkeypatch.setattr(tr, "render", shrunk(tr.render), raising=False)
    monkeypatch.setattr(tr, "Renderer", shrunk(tr.Renderer), raising=False)
    if name not in WITHOUT_WARNINGS:
        warnings.simplefilter("ignore", tr.SceneWarning)
    variables = {}
    for block in blocks_of(ROOT / name):
        if block.is_program:
            run_briefly(block)
        elif block.file:
            block.add_to_file()
        elif block.language == "toml":
            tr.Scene(**tomllib.loads(block.text))
        elif block.language == "python":
            exec(compile(block.text, name, "exec"), variables)
        for command in block.commands():
            run_tiny(command)


@pytest.mark.parametrize("name", list(filter(commands_of, PAGES)))
def test_a_pages_commands_have_only_options_that_exist(name):
    program = get_command(app)
    for command in commands_of(name):
        owner = program.commands.get(command[0], program)
        known = {option for parameter in owner.params for option in parameter.opts}
        assert {word for word in command if word.startswith("--")} <= known, command
