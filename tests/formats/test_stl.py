import struct

import numpy as np
import pytest

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats import words
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.stl import read_stl

TRIANGLES = [[[0, 0, 0], [1.5, 0, 0], [0, 1, 0]], [[0, 0, -2], [0, 1, 0], [1, 0, 0.25]]]


def text(triangles=TRIANGLES, name="part"):
    lines = [f"solid {name}"]
    for triangle in triangles:
        vertices = [f"  vertex {x:e} {y:e} {z:e}" for x, y, z in triangle]
        lines += ["facet normal 0 0 0", " outer loop", *vertices, " endloop", "endfacet"]
    return "\n".join([*lines, f"endsolid {name}", ""])


def binary(header=b"", attributes=(0, 0), count=2, triangles=TRIANGLES):
    facets = zip(triangles, attributes, strict=True)
    body = b"".join(struct.pack("<12fH", 0, 0, np.nan, *np.ravel(t), a) for t, a in facets)
    return struct.pack("<80sI", header, count) + body


@pytest.fixture(params=[1, 1 << 19])
def mesh_of(request, tmp_path, monkeypatch):
    monkeypatch.setattr(words, "BLOCK_BYTES", request.param)

    def mesh_of(data):
        (tmp_path / "m.stl").write_bytes(data if isinstance(data, bytes) else data.encode())
        [mesh] = read_stl(tmp_path / "m.stl", ReadOptions()).objects
        return mesh

    return mesh_of


@pytest.mark.parametrize(
    "data",
    [
        text(),
        text().upper().replace("\n", "\r\n").replace(" ", "\t"),
        text().replace("\n", " "),
        text().replace("normal 0 0 0", "normal nan -1.#IND 0"),
        text().replace("endsolid", "end solid"),
        text(name="vertex loop test"),
        text(name="Gehäuse").encode("cp1252"),
        text().encode("utf-16"),
        text().encode("utf-8-sig"),
        text(TRIANGLES[:1]) + text([]) + text(TRIANGLES[1:]),
        binary(),
        binary(b"solid part, facet normal"),
        binary(b"solid part".ljust(80)) + b"\r\n",
        binary(attributes=(0x2020, 0x8000)),
    ],
    ids=range(14),
)
def test_spellings_of_two_triangles(mesh_of, data):
    mesh = mesh_of(data)
    assert mesh.vertices[mesh.faces].tolist() == TRIANGLES
    assert (mesh.vertices.dtype, mesh.faces.dtype) == (np.float32, np.int32)
    assert mesh.colors is mesh.normals is mesh.smooth is mesh.polygon_ids is None


def test_a_facet_of_four_corners(mesh_of):
    mesh = mesh_of(text([[(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]]))
    assert (mesh.faces.tolist(), mesh.polygon_ids.tolist()) == ([[0, 1, 2], [0, 2, 3]], [0, 0])


@pytest.mark.parametrize(
    ("header", "attributes", "colors"),
    [
        (b"", (0x8000 | 31, 0), [(0, 0, 1), (0.503, 0.503, 0.503)]),
        (b"COLOR=\0\xff\0\xff", (31, 0x8000), [(1, 0, 0), (0, 1, 0)]),
        (b"COLOR=\x66\0\n\xff", (0, 0), [(0.133, 0, 0.003)] * 2),
    ],
)
def test_facet_colours(mesh_of, header, attributes, colors):
    mesh = mesh_of(binary(header, attributes))
    np.testing.assert_allclose(mesh.colors, np.repeat(colors, 3, axis=0), atol=1e-3)


@pytest.mark.parametrize(
    ("data", "message", "count"),
    [
        (binary(count=0), "declares no triangles", 2),
        (binary(count=1), "goes on past", 1),
        (text().removesuffix("endsolid part\n"), "no 'endsolid'", 2),
    ],
)
def test_doubtful_endings_warn(mesh_of, data, message, count):
    with pytest.warns(SceneWarning, match=message):
        assert len(mesh_of(data).faces) == count


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (text([]), "no face"),
        (binary()[:80] + bytes(4), "no face"),
        (binary(b"solid part")[:-1], "declares 2 triangles, but the file has room for 1"),
        (binary(count=2**32 - 1), "declares 4,294,967,295"),
        (binary(triangles=[TRIANGLES[0], np.full(9, np.inf)]), "triangle 1 .* finite"),
        (text().replace(".", ","), "line 4: .*decimal comma"),
        (text().replace("1.500000e+00", "nan"), "line 5: .*finite"),
        (text().replace("1.500000e+00", ""), "line 5: expected three numbers"),
        (text().replace("1.500000e+00", "1 2"), "line 5: expected three numbers"),
        (text().replace(" endloop\n", "", 1), "line [69]: "),
        (text([TRIANGLES[0][:2]]), "line 3: a facet needs three"),
        (text().rpartition(" endloop")[0], "line 13: the file ends in the middle"),
        (text().rpartition(" outer")[0], "line 9: the file ends in the middle"),
    ],
    ids=range(14),
)
def test_bad_files(mesh_of, data, cause):
    with pytest.raises(SceneError, match=rf"m\.stl.*{cause}"):
        mesh_of(data)
