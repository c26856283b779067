import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.ply.reader import read_ply, read_ply_mesh

FORMS = ["ascii", "binary_little_endian", "binary_big_endian"]
CODES = {"uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "float": "f4", "double": "f8"}
XYZ, RGB = "float x, float y, float z", "uchar red, uchar green, uchar blue"
INDICES = "list uchar int vertex_indices"
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
VERTICES = ("vertex", XYZ, SQUARE)
QUAD = ("face", INDICES, [([0, 1, 2, 3],)])


def encode(form, *elements, comments=(), line_end="\n"):
    """A file of (name, properties, records), written value by value."""
    header, body = ["ply", f"format {form} 1.0", *(f"comment {text}" for text in comments)], []
    for name, properties, records in elements:
        header.append(f"element {name} {len(records)}")
        header += [f"property {item}" for item in properties.split(", ")]
        for record in records:
            cells = []
            for item, value in zip(properties.split(", "), record, strict=True):
                match item.split():
                    case ["list", count_type, kind, _]:
                        cells += [(count_type, len(value)), *((kind, each) for each in value)]
                    case [kind, _]:
                        cells.append((kind, value))
            if form == "ascii":
                body.append((" ".join(str(value) for _, value in cells) + line_end).encode())
            else:
                order = "<" if "little" in form else ">"
                body += [np.array(value, order + CODES[kind]).tobytes() for kind, value in cells]
    return line_end.join([*header, "end_header", ""]).encode() + b"".join(body)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("ply") / "m.ply"
    for name, level in (("a b.png", 10), ("c.png", 20)):
        Image.new("L", (1, 1), level).save(path.parent / name)
    return lambda data: (path.write_bytes(data), path)[1]


@pytest.fixture(params=FORMS)
def mesh_of(request, write):
    return lambda *elements: read_ply_mesh(write(encode(request.param, *elements)))


def with_vertex(properties, rows):
    return ("vertex", f"{XYZ}, {properties}", [(*p, *r) for p, r in zip(SQUARE, rows, strict=True)])


@given(
    st.sampled_from(FORMS),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["uchar", "ushort", "int"]),
    st.sampled_from(["float", "double"]),
    st.lists(st.tuples(st.integers(3, 6), st.integers(0, 3)), min_size=1, max_size=8),
)
def test_any_layout_gives_the_polygons(write, form, line_end, integer, real, sizes):
    ring = [(np.cos(angle), np.sin(angle), 0.5) for angle in np.arange(6.0)]
    vertices = (
        "vertex",
        f"uchar flag, {real} z, {real} x, {real} y",
        [(10, z, x, y) for x, y, z in ring],
    )
    properties = f"list uchar short junk, short a, list {integer} {integer} vertex_index, double b"
    records = [([7] * junk, -1, list(range(6 - size, 6)), 0.5) for size, junk in sizes]
    mesh = read_ply_mesh(
        write(encode(form, vertices, ("face", properties, records), line_end=line_end))
    )
    fans = [(6 - size, second, second + 1) for size, _ in sizes for second in range(7 - size, 5)]
    np.testing.assert_allclose(mesh.vertices[mesh.faces], np.array(ring)[fans], atol=1e-7)
    assert (mesh.vertices.dtype, mesh.faces.dtype) == (np.float32, np.int32)


def test_faces_may_come_first(mesh_of):
    mesh = mesh_of(QUAD, VERTICES)
    assert mesh.faces.tolist() == [[0, 1, 2], [0, 2, 3]]
    assert mesh.polygon_ids.tolist() == [0, 0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_in_other_encodings(write, encoding):
    text = encode("ascii", VERTICES, QUAD, comments=["by Jürgen\nno keyword, end_header"]).decode()
    assert np.array_equal(read_ply_mesh(write(text.encode(encoding))).vertices, SQUARE)


def test_strips_alternate_restart_and_skip_joins(mesh_of):
    strips = [([0, 1, 3, 2, -1, 1, 2, 0],), ([3, 3, 0, 1],)]
    mesh = mesh_of(VERTICES, ("tristrips", "list int int vertex_indices", strips))
    assert mesh.faces.tolist() == [[0, 1, 3], [3, 1, 2], [1, 2, 0], [0, 3, 1]]


@pytest.mark.parametrize("names", ["u v", "s t", "texture_u texture_v"])
def test_normals_and_uvs(mesh_of, names):
    properties = ", ".join(f"float {name}" for name in f"nx ny nz {names}".split())
    mesh = mesh_of(with_vertex(properties, [(0, 0, -1, x / 2, y) for x, y, _ in SQUARE]), QUAD)
    assert mesh.normals.tolist() == [[0, 0, -1]] * 4
    assert mesh.uvs.tolist() == [[0, 0], [0.5, 0], [0.5, 1], [0, 1]]


def test_normals_of_zero_are_not_normals(mesh_of):
    assert (
        mesh_of(with_vertex("float nx, float ny, float nz", [(0, 0, 0)] * 4), QUAD).normals is None
    )


@pytest.mark.parametrize(("kind", "white"), [("uchar", 255), ("ushort", 65535), ("float", 1.0)])
@pytest.mark.parametrize(("alpha", "kept"), [(0, []), (5, []), (2, [0.4])])
def test_vertex_colours_are_srgb_and_alpha_is_not(mesh_of, kind, white, alpha, kept):
    properties = f"{RGB}, uchar alpha".replace("uchar", kind)
    row = [type(white)(white * fifths / 5) for fifths in (5, 2, 0, alpha)]
    mesh = mesh_of(with_vertex(properties, [row] * 4), QUAD)
    np.testing.assert_allclose(mesh.colors, [[1, 0.132868, 0, *kept]] * 4, atol=1e-6)


def test_face_colours_replace_plain_vertex_colours(mesh_of):
    faces = ("face", f"{INDICES}, {RGB}", [([0, 1, 2], 255, 0, 0), ([0, 2, 3], 0, 0, 255)])
    mesh = mesh_of(with_vertex(RGB, [(192, 192, 192)] * 4), faces)
    assert mesh.colors[mesh.faces].tolist() == [[[1, 0, 0]] * 3, [[0, 0, 1]] * 3]


def test_varied_vertex_colours_win_over_plain_face_colours(mesh_of):
    faces = ("face", f"{INDICES}, {RGB}", [([0, 1, 2, 3], 255, 255, 255)])
    assert np.array_equal(mesh_of(with_vertex(RGB, np.multiply(SQUARE, 255)), faces).colors, SQUARE)


def test_uvs_at_corners_split_only_at_seams(mesh_of):
    uvs = [[0, 0, 1, 0, 1, 1], [0, 0, 0.5, 1, 0, 1]]
    records = [([0, 1, 2], uvs[0]), ([0, 2, 3], uvs[1])]
    mesh = mesh_of(VERTICES, ("face", f"{INDICES}, list uchar float texcoord", records))
    assert mesh.uvs[mesh.faces].reshape(2, 6).tolist() == uvs
    assert len(mesh.vertices) == 5


def test_each_texture_has_its_faces(write):
    records = [([0, 1, 2], [0] * 6, 1), ([0, 1, 2, 3], [0] * 8, 0)]
    faces = ("face", f"{INDICES}, list uchar float texcoord, int texnumber", records)
    comments = ["TextureFile  a b.png ", "TextureFile C:\\scan\\C.PNG"]
    data = encode("ascii", with_vertex(RGB, [(192, 192, 192)] * 4), faces, comments=comments)
    scene = read_ply(write(data), ReadOptions())
    textures = [scene.textures[scene.materials[m.material].color.texture] for m in scene.objects]
    assert [texture.pixels.item() for texture in textures] == [10, 20]
    assert [(len(mesh.faces), mesh.colors) for mesh in scene.objects] == [(2, None), (1, None)]


def test_a_lost_texture_leaves_the_colours(write):
    vertices = with_vertex(f"float u, float v, {RGB}", [(0, 0, 255, 0, 0)] * 4)
    with pytest.warns(SceneWarning, match=r"line 3: the texture 'x\.png' was not found"):
        data = encode("ascii", vertices, QUAD, comments=["TextureFile x.png"])
        [mesh] = read_ply(write(data), ReadOptions()).objects
    assert (mesh.material, mesh.colors[0].tolist()) == (None, [1, 0, 0])


def test_other_elements_are_stepped_over(mesh_of):
    with pytest.warns(SceneWarning, match="left out: 'edge'"):
        mesh = mesh_of(VERTICES, ("edge", "list uchar short ends", [([0],), ([1, 2],)]), QUAD)
    assert len(mesh.faces) == 2


@pytest.mark.parametrize("form", FORMS)
def test_undeclared_data_warns(write, form):
    data = encode(form, VERTICES, ("face", INDICES, QUAD[2] * 2)).replace(b"face 2", b"face 1")
    with pytest.warns(SceneWarning, match="goes on past"):
        assert len(read_ply_mesh(write(data)).faces) == 2


@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        ([VERTICES], "point cloud, where a mesh is needed"),
        ([VERTICES, ("face", INDICES, [])], "point cloud"),
        ([("vertex", "float x", [(0,)] * 4), QUAD], "line 3: .*x, y and z"),
        ([VERTICES, ("face", "int a", [(0,)])], "no list 'vertex_indices'"),
        ([VERTICES, ("face", INDICES, [([0, 1, 2],), ([0, 1, 4],)])], "face 1 uses vertex 4"),
        (
            [VERTICES, ("face", INDICES, [([0, 1, -1],)])],
            "(line 14|byte .*): face 0 uses vertex -1",
        ),
        (
            [("vertex", XYZ, [*SQUARE, (0, np.nan, 0)]), QUAD],
            "(line 14|byte .*): vertex 4 .*finite",
        ),
        (
            [VERTICES, ("face", f"{INDICES}, list uchar float texcoord", [([0, 1, 2], [0, 1])])],
            "2 numbers in 'texcoord' for 3 corners",
        ),
    ],
)
def test_bad_data(mesh_of, elements, cause):
    with pytest.raises(SceneError, match=rf"m\.ply.*{cause}"):
        mesh_of(*elements)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ply", "off", "not a PLY file"),
        ("ascii", "binary", "line 2: the format must be"),
        ("vertex 4", "vertex -4", "line 3: expected 'element"),
        ("vertex 4", "vertex " + "9" * 20, "line 3: the file is too short"),
        ("face 1", "face 4000000000", "line 7: the file is too short"),
        ("float y", "real y", "line 5: unknown type 'real'"),
        ("end_header", "", "no 'end_header'"),
        ("1 1 0", "1,5 1 0", "line 12: '1,5' has a decimal comma"),
        ("1 1 0", "1 1 0 7", "line 12: the numbers here are not"),
        ("4 0 1 2 3", "3 0 1 2 3", "line 14: the numbers here are not"),
        ("4 0 1 2 3", "4 0 1 2 2.5", "line 14: face 0 uses vertex 2.5"),
        ("4 0 1 2 3", "-4 0 1 2 3", "line 14: face 0 has a list of -4"),
        ("4 0 1 2 3", "4 0 1 2", "line 14: the file ends in face 0"),
    ],
)
def test_bad_text(write, old, new, cause):
    with pytest.raises(SceneError, match=cause):
        read_ply_mesh(write(encode("ascii", VERTICES, QUAD).replace(old.encode(), new.encode())))


@pytest.mark.parametrize("form", FORMS)
def test_a_file_cut_anywhere_is_refused(write, form):
    data = encode(form, VERTICES, ("face", INDICES, [([0, 1, 2, 3],), ([0, 1, 2],)])).rstrip(b"\n")
    for size in range(len(data)):
        with pytest.raises(SceneError):
            read_ply_mesh(write(data[:size]))
