"""The layers import one way only."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import taichi_render

PACKAGE = Path(taichi_render.__file__).parent
# What each layer may import, beside itself, the modules at the top of the package.
ALLOWED = {
    "imaging": set(),
    "scene": {"imaging"},
    "formats": {"scene", "imaging"},
    "kernels": {"taichi"},
    "pack": {"kernels", "scene", "imaging"},
    "runtime": {"pack", "kernels", "formats", "scene", "imaging", "taichi"},
}
LAYERS = {*ALLOWED, "cli", "preview", "taichi"}


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def imports_in(statements):
    for node in statements:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0 and node.names[0].name != "*"
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_those_below_it(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        names = imports_in(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        used = {name.removeprefix("taichi_render.").partition(".")[0] for name in names} & LAYERS
        assert used <= ALLOWED[layer] | {layer}, path


def test_only_lang_uses_taichis_private_api_and_it_knows_nothing_of_rendering():
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        names = list(imports_in(ast.walk(ast.parse(source))))
        if path.is_relative_to(PACKAGE / "kernels/lang"):
            ours = (name for name in names if name.startswith("taichi_render"))
            assert all(name.startswith("taichi_render.kernels.lang") for name in ours), path
        else:
            assert not any(name.startswith(("taichi.lang", "taichi._")) for name in names), path
            assert not re.search(r"\bti\.(_|lang\b)|\.ptr\b", source), path


def test_there_are_no_import_cycles():
    trees = {name_of(p): ast.parse(p.read_text(encoding="utf-8")) for p in PACKAGE.rglob("*.py")}
    graph = {
        name: {other for other in imports_in(tree.body) if other in trees}
        - {name.rsplit(".", depth)[0] for depth in range(4)}
        for name, tree in trees.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(trees)


def test_every_public_name_exists():
    assert all(getattr(taichi_render, name).__name__ == name for name in taichi_render.__all__)
