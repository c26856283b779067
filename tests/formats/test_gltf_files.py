"""The forms of a glTF file, bad files, and the public models."""

import copy
import csv
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.gltf import TRIANGLE, Model, everything, placements, world_triangles

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats.gltf.reader import read_gltf
from taichi_render.formats.options import ReadOptions


@pytest.fixture
def model(tmp_path):
    model = Model(tmp_path)
    model.show(indices=np.arange(3, dtype="u2"))
    return model


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_data_uri_in_any_encoding(model, encoding):
    assert (world_triangles(model.open(model.embedded().encode(encoding))) == TRIANGLE).all()


@pytest.mark.parametrize(
    ("uri", "name"),
    [
        ("a%20%C3%BC.bin", "a ü.bin"),
        ("100%25.bin", "100%25.bin"),
        ("C:\\old\\DATA.BIN", "data.bin"),
    ],
)
def test_a_buffer_beside_the_file(model, uri, name):
    (model.folder / name).write_bytes(model.data)
    assert (world_triangles(model.open(model.text(uri=uri))) == TRIANGLE).all()


@pytest.mark.parametrize(
    ("uri", "message"),
    [
        ("gone.bin", "'gone.bin' was not found"),
        ("http://example.invalid/a.bin", "never fetched"),
        ("data:application/octet-stream;base64,AAAA", "cut short: 3 of 44 bytes"),
        ("data:application/octet-stream;base64,A", "data URI is cut short"),
    ],
)
def test_a_buffer_that_cannot_be_had(model, uri, message):
    with pytest.raises(SceneError, match=rf"buffers\[0\]: .*{message}"):
        model.open(model.text(uri=uri))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1, column 1"),
        ("[]", "expected an object"),
        ("{}", "not a glTF file"),
        ('{"asset": {"version": "1.0"}}', "only 2.0"),
        ('{"asset": {"version": "2.1", "minVersion": "2.1"}}', "needs glTF 2.1"),
        ('{"yfov": 0,5}', "with a point, not a comma"),
        ("[" * 100_000, "nested too deeply"),
        ("9" * 100_000, "too many digits"),
        ("version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"glTF\1\0\0\0\x0c\0\0\0", "version 1"),
    ],
    ids=lambda value: str(value[:20]),
)
def test_other_files_are_named_for_what_they_are(model, content, message):
    with pytest.raises(SceneError, match=message):
        model.open(content)


def test_a_glb_cut_anywhere_is_refused(model):
    whole = model.glb()
    for length in range(0, len(whole), 3):
        with pytest.raises(SceneError, match=r"cut short|not a GLB file"):
            model.open(whole[:length], "model.glb")


def put(document, path, value):
    for step in path[:-1]:
        document = document[step]
    document[path[-1]] = value


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["extensionsRequired"], ["EXT_holograms"], "requires EXT_holograms"),
        (["nodes", 0, "mesh"], 7, r"nodes\[0\]: 'mesh' refers to meshes\[7\], but there are 1"),
        (["nodes", 0, "mesh"], -1, "refers to"),
        (["nodes", 0, "scale"], [1, 1], "a list of 3 numbers"),
        (["nodes", 0, "scale"], [1, 1, float("nan")], "a list of 3 numbers"),
        (["nodes", 0, "children"], [0], "cycle"),
        (["nodes"], [{"children": [1]}, {"children": [2]}, {"children": [1]}], "cycle"),
        (["accessors", 0, "count"], 3_000_000, "cannot hold 3,000,000 elements"),
        (["accessors", 0, "count"], 3 * 10**9, "at most 100,000,000 triangles"),
        (["accessors", 0, "componentType"], 5126, "must be one of"),
        (["accessors", 1, "count"], 2, "uses vertex 2, but has 2"),
        (["accessors", 1, "type"], "VEC2", "must be VEC3"),
        (["accessors", 1], {"count": 10**11, "type": "VEC3", "componentType": 5126}, "at most"),
        (["bufferViews", 1, "byteOffset"], 12, "ends at byte 48"),
        (["bufferViews", 1, "byteStride"], 4, "byteStride is 4"),
    ],
)
def test_bad_documents_name_the_place_and_the_cause(model, path, value, message):
    put(model.json, path, value)
    with pytest.raises(SceneError, match=message):
        model.read()


def test_a_position_that_is_not_finite_is_refused(model):
    model.show(POSITION=TRIANGLE * np.nan)
    with pytest.raises(SceneError, match=r"meshes\[1\].primitives\[0\]: a position"):
        model.read()


def paths_in(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from paths_in(value[key], (*path, key))


JUNK = [
    None,
    True,
    -1,
    0,
    1,
    2,
    0.5,
    1e-300,
    10**12,
    10**400,
    float("inf"),
    "",
    "\ud800",
    [],
    [0],
    {},
]


@pytest.mark.filterwarnings("ignore::taichi_render.errors.SceneWarning", "error::RuntimeWarning")
@settings(max_examples=300)
@given(st.sampled_from(list(paths_in(everything(None).json))), st.sampled_from(JUNK))
def test_any_value_gives_a_scene_or_an_error_that_names_the_file(tmp_path_factory, path, value):
    model = everything(tmp_path_factory.getbasetemp())
    put(model.json, path, copy.copy(value))
    try:
        scene = model.read(scene_time=0.5)
    except SceneError as error:
        assert str(error).startswith(str(model.folder / "model.glb"))
    else:
        assert all(np.isfinite(placements(mesh)).all() for mesh in scene.objects)


def test_every_public_model_opens_in_every_form_with_all_its_triangles(shared):
    with (shared / "corpus" / "INDEX.tsv").open(encoding="utf-8") as index:
        rows = [
            row
            for row in csv.DictReader(index, delimiter="\t")
            if row["folder"].startswith("gltf/")
        ]
    assert rows
    for row in rows:
        others = re.findall(r"glTF-\w+/[^\s,]+", row["exercises"].partition("also:")[2])
        for form in (row["main_file"], *others):
            with warnings.catch_warnings(action="ignore", category=SceneWarning):
                scene = read_gltf(shared / "corpus" / row["folder"] / form, ReadOptions())
            triangles = sum(
                len(o.faces) * len(placements(o)) for o in scene.objects if o.type == "mesh"
            )
            assert triangles == int(row["triangles"]), (row["folder"], form)
