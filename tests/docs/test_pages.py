"""The manual is whole, and says what the code says."""

import re

import pytest
from manual import gallery, reference
from manual.pages import DOCS, ROOT, links_of, outputs_of, pages, prose_of
from typer.main import get_command

import taichi_render as tr
from taichi_render import limits
from taichi_render.cli import app
from taichi_render.scene.metals import METALS


def anchors_of(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.+)$", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def missing_from(page, names):
    text = prose_of(DOCS / page)
    return [name for name in names if not re.search(rf"(?<![\w-]){name}(?![\w,-]\w)", text)]


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for link in links_of(page):
        if not link.startswith("https://"):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or anchor in anchors_of(target), link


def test_the_readme_lists_every_page():
    readme, *others = pages()
    assert set(others) <= {ROOT / link for link in links_of(readme)}


def test_the_scene_reference_is_fresh():
    page = reference.PAGE.read_text(encoding="utf-8")
    assert page == reference.fresh_page(), "run tools/reference"


@pytest.mark.parametrize("page", gallery.ILLUSTRATED, ids=lambda page: page.name)
def test_each_picture_has_one_command(page):
    for picture in gallery.pictures_of(page):
        commands = gallery.commands_for(page, {picture})
        makers = [command for command in commands if picture in outputs_of(command)]
        assert len(makers + gallery.programs_for(picture)) == 1, picture


def test_remaking_a_picture_first_makes_its_ingredients():
    commands = gallery.commands_for(DOCS / "gallery.md", {"over.jpg"})
    outputs = {output for command in commands for output in outputs_of(command)}
    assert outputs == {"over.jpg", "ball.exr", "room.exr"}


def test_the_pictures_are_all_shown_and_are_small():
    files = list(gallery.IMAGES.iterdir())
    shown = set().union(*map(gallery.pictures_of, gallery.ILLUSTRATED))
    assert {file.name for file in files} == shown
    assert sum(file.stat().st_size for file in files) < 3_200_000


def test_every_command_and_option_of_render_is_described():
    commands = get_command(app).commands
    options = [min(p.opts, key=len) for p in commands["render"].params if p.opts[0][0] == "-"]
    assert not missing_from("commands.md", [*commands, *options])


def test_every_public_name_is_described():
    assert not missing_from("python.md", tr.__all__)


def test_every_metal_is_named():
    assert not missing_from("materials.md", METALS.keys() - {"aluminum"})


def test_every_limit_is_stated():
    stated = re.findall(r"\| ([\d,]+) \|", prose_of(DOCS / "formats/README.md"))
    actual = [f"{value:,.0f}" for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert sorted(stated) == sorted(actual)
