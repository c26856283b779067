import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats import surfaces, words
from taichi_render.formats.obj.reader import read_obj, read_obj_mesh
from taichi_render.formats.options import ReadOptions

POINTS = "v 0 0 0\nv 1 0 0\nv 0 1 0\n"
TRIANGLE = [[[0, 0, 0], [1, 0, 0], [0, 1, 0]]]
# A floor (facing +y) and a wall (facing +z) that meet along the x axis, from vertex 1 to 2.
FOLD = POINTS + "v 0 0 1\n"
FLOOR, WALL = "f 1 4 2\n", "f 1 2 3\n"


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("obj") / "m.obj"

    def write(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture(scope="module")
def meshes(write):
    return lambda text: read_obj(write(text), ReadOptions()).objects


def corners(mesh, attribute="vertices"):
    return getattr(mesh, attribute)[mesh.faces]


@pytest.mark.parametrize(
    "text",
    [
        POINTS + "f 1 2 3",
        POINTS + "f -3 -2 -1\nv 9 9 9\n",
        "f 1 2 3\n" + POINTS,
        POINTS + "f 1/ 2// +3/0/0\n",
        POINTS + "f 1 \\\n 2\\ \n3\n",
        "# from C:\\models\\\n" + POINTS + "f 1 2 3#end\n",
        "  v\t0. .0 -0e3 # 7\n\n\tv +1 0 0 1\nV 0 10E-1 0\ng\nF\t1  2\t3 \n\0",
        (POINTS + "f 1 2 3\n\x1a").replace("\n", "\r"),
        ("o Bär\n" + POINTS + "f 1 2 3\n").encode("cp1252"),
        (POINTS + "f 1 2 3\n").replace("\n", "\r\n").encode("utf-16"),
        (POINTS + "f 1 2 3\n").encode("utf-8-sig"),
    ],
)
def test_spellings_of_one_triangle(meshes, text):
    [mesh] = meshes(text)
    assert corners(mesh).tolist() == TRIANGLE
    assert (mesh.vertices.dtype, mesh.faces.dtype) == (np.float32, np.int32)
    assert mesh.normals is mesh.uvs is mesh.colors is mesh.smooth is mesh.polygon_ids is None


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 100, 1 << 19]))
def test_interleaved_statements_and_mixed_indices(write, seed, block_bytes):
    random, lines = np.random.default_rng(seed), []
    data, expected = {"v": [], "vt": [], "vn": []}, {"v": [], "vt": [], "vn": []}
    for _ in range(8):
        for keyword, rows in data.items():
            for _ in range(random.integers(1, 4)):
                row = random.normal(size=2 if keyword == "vt" else 3)
                rows.append(row / np.linalg.norm(row))
                lines.append(f"{keyword} " + " ".join(f"{x:.8f}" for x in rows[-1]))
        face = []
        for _ in range(3):
            fields = []
            for keyword, rows in data.items():
                index = random.integers(len(rows))
                absent = keyword == "vt" and len(expected["v"]) > 1 and random.random() < 0.3
                expected[keyword].append((0, 0) if absent else rows[index])
                fields.append("" if absent else str(random.choice([index + 1, index - len(rows)])))
            face.append("/".join(fields))
        lines += ["g part", "f " + " ".join(face)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(words, "BLOCK_BYTES", block_bytes)
        mesh = read_obj_mesh(write("\n".join(lines) + "\n"))
    for keyword, attribute in (("v", "vertices"), ("vt", "uvs"), ("vn", "normals")):
        rows = np.concatenate(corners(mesh, attribute))
        np.testing.assert_allclose(rows, expected[keyword], atol=1e-6)


def test_one_mesh_shares_vertices_by_their_triple_alone(write):
    text = FOLD + "vt 0 0\nvt 0 0\nmtllib lost.mtl\nusemtl a\ns off\nf 1/1 2/1 3/1\n"
    mesh = read_obj_mesh(write(text + "usemtl b\ns 1\nf 1/1 4/1 2/2\n"))
    assert (len(mesh.vertices), len(mesh.faces)) == (5, 2)
    assert mesh.faces[0, 0] == mesh.faces[1, 0]
    assert mesh.material is mesh.normals is mesh.smooth is None


def test_concave_faces_keep_their_polygon(meshes):
    [mesh] = meshes("v 0 0 0\nv 2 1 0\nv 4 0 0\nv 2 4 0\nf 1 2 4\nf 1 2 3 4\n")
    a, b, c = corners(mesh).transpose(1, 0, 2)
    assert np.cross(b - a, c - a)[:, 2].tolist() == [6, 6, 6]
    assert mesh.polygon_ids.tolist() == [0, 1, 1]


def test_uvs_of_one_and_three_numbers(meshes):
    [mesh] = meshes(POINTS + "vt 0.5\nvt 0.25 1 7\nvt 2\nf 1/1 2/2 3/3\n")
    assert corners(mesh, "uvs").tolist() == [[[0.5, 0], [0.25, 1], [2, 0]]]


@pytest.mark.parametrize("off", ["off", "0", "OFF # flat"])
def test_smoothing_off_is_flat(meshes, off):
    before, after = meshes(FOLD + FLOOR + f"s {off}\n" + WALL)
    assert (before.smooth, after.smooth) == (None, False)


def test_a_smoothing_group_is_weighted_by_angle(meshes):
    [mesh] = meshes(FOLD + "v 1 1 0\ns 1\nf 1 4 2\nf 1 2 5 3\n")
    # At vertex 2 the floor spans 45° and the wall 90°; at vertex 1 both span 90°.
    expected = [np.array([0, 1, 1]) / 2**0.5, [0, 1, 0], np.array([0, 1, 2]) / 5**0.5]
    np.testing.assert_allclose(corners(mesh, "normals")[0], expected, atol=1e-6)


def test_different_smoothing_groups_meet_at_an_edge(meshes):
    [mesh] = meshes(FOLD + "s 1\n" + FLOOR + "s 2\n" + WALL)
    assert corners(mesh, "normals").tolist() == [[[0, 1, 0]] * 3, [[0, 0, 1]] * 3]


def test_a_smoothing_group_reaches_across_materials(meshes):
    with pytest.warns(SceneWarning, match="no material library defines 'a', 'b'"):
        floor, wall = meshes(FOLD + "s 1\nusemtl a\n" + FLOOR + "usemtl b\n" + WALL)
    for mesh in (floor, wall):
        np.testing.assert_allclose(corners(mesh, "normals")[0, 0], [0, 0.5**0.5, 0.5**0.5])


def test_faces_back_to_back_get_a_normal_across_them(meshes):
    [mesh] = meshes(FOLD + "s 1\n" + FLOOR + "f 2 4 1\n")
    assert np.abs(mesh.normals).tolist() == [[0, 1, 0]] * 3


def test_given_normals_win_and_empty_ones_are_computed(meshes):
    [mesh] = meshes(POINTS + "vn 0 3 4\nvn 0 0 0\ns off\nf 1//1 2//2 3\n")
    np.testing.assert_allclose(corners(mesh, "normals")[0], [[0, 0.6, 0.8], [0, 0, 1], [0, 0, 1]])
    assert mesh.smooth is None


@pytest.mark.parametrize(
    "vertices",
    [
        "v 0 0 0 1 0 0\nv 1 0 0 0 0.4 0\nv 0 1 0\n",
        "v 0 0 0 255 0 0 255\nv 1 0 0 0 102 0 255\nv 0 1 0 255 255 255 255\n",
        POINTS + "#MRGB ffff0000ff006600\n#MRGB ffffffff\n",
    ],
)
def test_vertex_colours_are_srgb(meshes, vertices):
    [mesh] = meshes(vertices + "f 1 2 3\n")
    expected = [[1, 0, 0], [0, 0.132868, 0], [1, 1, 1]]
    np.testing.assert_allclose(corners(mesh, "colors")[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("l 1 2\np 1\n", "line 5: points and lines"),
        ("cstype bezier\ndeg 3\n", "line 5: free-form"),
        ("csh ls\ncall other.obj\n", "line 5: unsupported .* 'csh', 'call'"),
        ("f 1 2\nf\n", r"fewer than three corners are left out \(2\)"),
    ],
)
def test_what_is_left_out_warns_once(meshes, extra, message):
    with pytest.warns(SceneWarning, match=message) as caught:
        [mesh] = meshes(POINTS + "f 1 2 3\n" + extra)
    assert len(caught) == 1
    assert corners(mesh).tolist() == TRIANGLE


def test_indices_of_data_that_was_never_written(meshes):
    with pytest.warns(SceneWarning, match="line 5: .* all 'vt' indices are left out"):
        [mesh] = meshes(POINTS + "vn 0 0 1\nf 1/1/1 2/2/1 3/3/1\n")
    assert mesh.uvs is None


def test_map_coordinates_keep_their_precision(meshes):
    [mesh] = meshes("v 5000000.1 0 0\nv 5000001.2 0 0\nv 5000000.1 1 0\nf 1 2 3\n")
    assert mesh.vertices[:, 0].tolist() == [5000000.1, 5000001.2, 5000000.1]


@pytest.mark.parametrize("block_bytes", [1, 1 << 19])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("v 1,5 0 0", "'1,5' has a decimal comma"),
        ("v 0 nan 0", "finite number.*'nan'"),
        ("v 0 0 1.#INF", "finite number.*'1.#INF'"),
        ("vn 1e39 0 0", "finite number.*'1e39'"),
        ("vt 0 one", "finite number.*'one'"),
        ("v 1 2", "a vertex is x y z.* has 2"),
        ("v", "a vertex is x y z.* has 0"),
        ("v1 2 3", "expected a keyword"),
        ("v 0 \0 0", "binary data"),
        ("f 1 2 4", "uses vertex 4, but the file has 3"),
        ("f 1/1 2/1 3/2", "uses texture coordinate 2, but the file has 1"),
        ("f 0 1 2", "count from 1"),
        ("f -1 -2 -4", "counts back past the start"),
        ("f 1/-2 2/1 3/1", "counts back past the start"),
        ("f 1 2 " + "9" * 30, "beyond the end"),
        ("f 1 2 4294967299", "beyond the end"),
        *[
            (f"f 1 2 {bad}", "a corner is v")
            for bad in ("3.0", "/3", "3/1/1/1", "3///1", "x", "3-1")
        ],
    ],
)
def test_errors_name_the_line(meshes, monkeypatch, block_bytes, line, cause):
    monkeypatch.setattr(words, "BLOCK_BYTES", block_bytes)
    with pytest.raises(SceneError, match=rf"m\.obj, line 7: .*{cause}"):
        meshes(POINTS + f"vt 0 \\\n0\nf 1 2 3\n{line}\nf 1 2 3\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (POINTS, "point cloud"),
        (POINTS + "l 1 2\n", "no faces; points and lines"),
        (POINTS + "f 1 2\n", "no face with three"),
        (POINTS + "f 1 2 3\nf 1 2", "line 5: the file ends in the middle"),
        (POINTS + "vt 0 0\nf 1/1 2/1 3/", "line 5: the file ends in the middle"),
    ],
)
def test_files_with_nothing_whole_to_render(meshes, text, cause):
    with pytest.raises(SceneError, match=cause):
        meshes(text)


def test_the_triangle_limit(meshes, monkeypatch):
    monkeypatch.setattr(surfaces, "MAX_TRIANGLES", 1)
    with pytest.raises(SceneError, match="2 triangles; the limit is 1"):
        meshes(FOLD + "f 1 2 3 4\n")
