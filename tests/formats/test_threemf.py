"""3MF: the core, its extensions, and what slicers and other programs really write."""

import csv
import json
import re

import numpy as np
import pytest
from pytest import approx
from support.gltf import world_triangles
from support.threemf import (
    CORNERS,
    FACES,
    ITEM,
    MODEL,
    assembly,
    bases,
    colors,
    model,
    moved,
    png,
    relationships,
    settings,
    tetrahedron,
    texture,
    zipped,
)

import taichi_render as tr
from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats.preparing import prepare

SHAPE = np.array(CORNERS)[np.array(FACES)]
RED, GREEN, BLUE = np.eye(3)
GREY = 0.21586  # #808080 in linear light
PLAIN = model(tetrahedron())


@pytest.fixture
def read(tmp_path):
    def read(root, others=None):
        path = tmp_path / "a.3mf"
        path.write_bytes(zipped({**({MODEL: root} if root else {}), **(others or {})}))
        return tr.load(path)

    return read


def corner_colors(scene, mesh):
    color = np.ones((len(mesh.faces), 3, 3)) * scene.materials[mesh.material].color
    if mesh.face_colors is not None:
        return color * mesh.face_colors[:, None]
    return color if mesh.colors is None else color * mesh.colors[mesh.faces]


def face_colors(scene):
    return np.concatenate([corner_colors(scene, mesh)[:, 0] for mesh in scene.objects])


@pytest.mark.parametrize(
    ("keys", "metres"), [("", 0.001), ('unit="inch"', 0.0254), ('unit="micron"', 1e-6)]
)
def test_units_become_metres_and_z_is_up(read, keys, metres):
    scene = read(model(tetrahedron(keys='name="tip"'), f'<item objectid="1" {moved(5)}/>', keys))
    assert world_triangles(scene) / metres == approx(SHAPE + np.array([5, 0, 0]))
    assert (scene.objects[0].name, scene.objects[0].material) == ("tip", None)
    assert prepare(scene).stage.up == "z"


def test_components_nest_in_any_order_and_share_their_mesh(read):
    pair = assembly(2, 'objectid="1"', f'objectid="1" {moved(2)}')
    turned = '<item objectid="3" transform="0 1 0 -1 0 0 0 0 1 0 0 7"/>'
    scene = read(model(assembly(3, f'objectid="2" {moved(1)}') + pair + tetrahedron(), turned))
    assert len(scene.objects) == 1
    x, y, z = np.concatenate([SHAPE + np.array([shift, 0, 0]) for shift in (1, 3)]).T
    assert world_triangles(scene) == approx(np.array([-y, x, z + 7]).T)


def test_other_model_files_have_their_own_ids_colours_and_units(read):
    root = colors(5, "#FF0000") + assembly(1, 'objectid="1" p:path="/3d/My%20Part.model"')
    part = model(colors(5, "#00FF00") + tetrahedron(1, 'pid="5" pindex="0"'), "", 'unit="foot"')
    others = {"_rels/.rels": relationships("/main.model"), "main.model": model(root)}
    scene = read(None, others | {"3D/my part.model": part})
    assert world_triangles(scene) == approx(SHAPE * 0.3048)
    assert face_colors(scene) == approx(np.array([GREEN] * 4))


def test_a_mesh_with_no_colour_takes_that_of_the_object_that_holds_it(read):
    holder = assembly(1, 'objectid="2"').replace(">", ' pid="5" pindex="1">', 1)
    mesh = tetrahedron(2, on_faces=[""] * 3 + ['pid="5" p1="0"'])
    scene = read(model(colors(5, "#FF0000", "#0000FF") + holder + mesh))
    assert face_colors(scene) == approx(np.array([BLUE] * 3 + [RED]))


def test_a_base_material_keeps_its_name_colour_and_opacity(read):
    group = bases(5, lid="#80808080", body="#FF000000")
    scene = read(model(group + tetrahedron(1, 'pid="5" pindex="1"', ['p1="0"'])))
    assert {mesh.material: len(mesh.faces) for mesh in scene.objects} == {"lid": 1, "body": 3}
    lid, body = scene.materials["lid"], scene.materials["body"]
    assert (*lid.color, lid.opacity) == approx((GREY, GREY, GREY, 128 / 255), abs=1e-5)
    assert (*body.color, body.opacity) == (1, 0, 0, 1)


@pytest.mark.parametrize(("second", "last"), [("", GREEN), ('p2="1" p3="0"', RED)])
def test_colours_of_faces_and_of_corners(read, second, last):
    groups = colors(5, "#FF0000", "#00FF0000") + colors(1, "#0000FF")
    faces = [f'pid="5" p1="1" {second}']
    scene = read(model(groups + tetrahedron(1, 'pid="1" pindex="0"', faces)))
    [mesh] = scene.objects
    assert world_triangles(scene) == approx(SHAPE[[1, 2, 3, 0]])
    assert corner_colors(scene, mesh) == approx(np.array([[BLUE] * 3] * 3 + [[GREEN, GREEN, last]]))


def test_a_texture_with_its_coordinates_and_sampling(read):
    group = texture(5, 'path="/3D/é.png" tilestyleu="mirror" tilestylev="clamp" filter="nearest"')
    faces = ['pid="5" p1="2" p2="0" p3="1"']
    scene = read(model(group + tetrahedron(on_faces=faces)), {"3D/é.png": png([[7], [9]])})
    plain, textured = scene.objects
    assert (len(plain.faces), plain.material) == (3, None)
    assert textured.uvs[textured.faces].tolist() == [[[0, 1], [0, 0], [1, 0]]]
    image = scene.textures[scene.materials[textured.material].color.texture]
    assert image.pixels.ravel().tolist() == [7, 9]
    assert (tuple(image.wrap), image.filter) == (("mirror", "clamp"), "nearest")


def layered(pids, pindices, methods="mix"):
    groups = bases(4, a="#FF0000", b="#0000FF") + colors(5, "#00FF0033", "#808080") + texture(6)
    return model(
        f'{groups}<m:compositematerials id="7" matid="4" matindices="1 0"><m:composite values="3 1"'
        f'/></m:compositematerials><m:multiproperties id="8" pids="{pids}" blendmethods="{methods}"'
        f'><m:multi pindices="{pindices}"/></m:multiproperties>'
        + tetrahedron(1, 'pid="8" pindex="0"')
    )


@pytest.mark.parametrize(
    ("pids", "color"), [("7", (0.25, 0, 0.75)), ("4 5", (0.8, 0.2, 0)), ("7 5", (0.2, 0.2, 0.6))]
)
def test_composites_and_layers_mix_in_linear_light(read, pids, color):
    assert face_colors(read(layered(pids, "0"))) == approx(np.array([color] * 4), abs=1e-6)


def test_a_texture_lies_over_a_colour_or_is_multiplied_by_it(read):
    picture = {"3D/a.png": png([[(0, 255, 0, 51)]])}
    [image] = read(layered("4 6", "1 0"), picture).textures.values()
    assert image.pixels.ravel() == approx([0, 0.2, 0.8], abs=1e-6)
    [material] = read(layered("6 5", "0 1", "multiply"), picture).materials.values()
    assert material.color.factor == approx([GREY] * 3, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [
        ("pbmetallic", 'metallicness="1" roughness="0.2"', {"metallic": 1, "roughness": 0.2}),
        (
            "pbspecular",
            'specularcolor="#00FF00" glossiness="0.75"',
            {"specular_color": GREEN, "roughness": 0.25},
        ),
        (
            "translucent",
            'attenuation="1 2 3" refractiveindex="1.4 1.4 1.4"',
            {"transmission": 1, "absorption": (1, 2, 3), "ior": 1.4},
        ),
    ],
)
def test_display_properties(read, kind, keys, expected):
    display = f'<m:{kind}displayproperties id="9"><m:{kind} {keys}/></m:{kind}displayproperties>'
    group = bases(5, 'm:displaypropertiesid="9"', a="#FF0000")
    material = read(model(display + group + tetrahedron(1, 'pid="5" pindex="0"'))).materials["a"]
    for key, value in expected.items():
        assert getattr(material, key) == approx(value)


UUID = 'p:UUID="00010000-81cb-4c03-9d28-80fed5dfa1dc"'
NAMED = model(tetrahedron(keys='name="é"'))
UNTIDY = {
    "utf-16": NAMED.replace("UTF-8", "UTF-16").encode("utf-16"),
    "windows": NAMED.replace("\n", "\r\n").encode("cp1252"),
    "mark and blank line": ("\n" + NAMED).encode("utf-8-sig"),
    "reference": NAMED.replace("é", "&#233;"),
    "quotes": NAMED.replace('"', "'"),
    "prefixes": re.sub(r"<(/?)(?=\w)", r"<\1c:", NAMED).replace("xmlns=", "xmlns:c="),
    "end tags": re.sub(r"<(vertex|triangle)( [^>]*)/>", r"<\1\2></\1>", NAMED),
    "comments": NAMED.replace("<vert", "<!-- <vertices> <vertex/> --><vert"),
    "one UUID twice": NAMED.replace("<object", f"<object {UUID}").replace("<item", f"<item {UUID}"),
    "foreign attributes": NAMED.replace("<triangle ", '<triangle q:seam="4" face_property="1" '),
    "collapsed": model(tetrahedron(1, 'name="é"', faces=[(1, 2, 1), *FACES, (3, 3, 3)])),
}


@pytest.mark.parametrize("text", UNTIDY.values(), ids=UNTIDY)
def test_untidy_files_give_the_same_mesh(read, text):
    scene = read(text)
    assert world_triangles(scene) == approx(SHAPE)
    assert scene.objects[0].name == "é"


def test_a_prusa_project_loses_its_modifiers_and_has_its_filaments(read):
    volumes = (
        settings("volume", 'firstid="0" lastid="2"', volume_type="ModelPart", extruder=0)
        + settings("volume", 'firstid="3" lastid="3"', volume_type="ParameterModifier")
        + settings("volume", 'firstid="4" lastid="4"', extruder=1)
    )
    config = settings("object", 'id="1"', volumes, name="clip", extruder=2)
    paint = ["", "", 'slic3rpe:mmu_segmentation="0C"']
    others = {
        "Metadata/Slic3r_PE_model.config": f"<config>{config}</config>",
        "Metadata/Slic3r_PE.config": '; extruder_colour = #FF0000;"";""\n'
        "; filament_colour = #FFFFFF;#00FF00;#0000FF\n",
    }
    with pytest.warns(SceneWarning, match="modifiers .* are left out"):
        scene = read(model(tetrahedron(on_faces=paint, faces=[(0, 0, 1), *FACES])), others)
    assert world_triangles(scene) == approx(SHAPE[[0, 1, 3]])
    assert face_colors(scene) == approx(np.array([GREEN, BLUE, RED]))
    assert scene.objects[0].name == "clip"


def test_a_prusa_3_project(read):
    volumes = [{"id": 2, "type": "ModelPart"}, {"id": 3, "type": "SupportBlocker"}]
    project = {
        "objects": [{"id": 1, "object_settings": {"extruder": 2}, "volumes": volumes}],
        "config_containers": [
            {"configuration": {"filament_settings": {"filament_colour": ["#FF0000", "#0000FF"]}}}
        ],
    }
    whole = assembly(1, 'objectid="2"', 'objectid="3"') + tetrahedron(2) + tetrahedron(3)
    with pytest.warns(SceneWarning, match="modifiers"):
        scene = read(model(whole), {"Metadata/PrusaSlicer3_project.json": json.dumps(project)})
    assert face_colors(scene) == approx(np.array([BLUE] * 4))


def bambu(part, *kinds):
    """An object that holds the same mesh of another file once for each kind, a metre apart."""
    places = range(len(kinds))
    parts = [settings("part", f'id="1" subtype="{kinds[i]}"', extruder=i + 1) for i in places]
    components = [f'objectid="1" p:path="/3D/Objects/a.model" {moved(i)}' for i in places]
    config = settings("object", 'id="2"', "".join(parts))
    return model(assembly(2, *components), '<item objectid="2" printable="1"/>'), {
        "3D/Objects/a.model": model(part, ""),
        "Metadata/model_settings.config": f"<config>{config}</config>",
        "Metadata/project_settings.config": '{"filament_colour": ["#FF0000","#00FF00","#0000FF"]}',
    }


def test_a_bambu_project_tells_apart_parts_that_share_a_mesh(read):
    with pytest.warns(SceneWarning, match="negative volumes are left out, and cut no holes"):
        scene = read(*bambu(tetrahedron(), "normal_part", "negative_part", "normal_part"))
    assert {mesh.material: mesh.matrix[0][3] for mesh in scene.objects} == {
        "filament_1": 0,
        "filament_3": 2,
    }
    assert face_colors(scene) == approx(np.array([RED] * 4 + [BLUE] * 4))


def test_a_triangle_painted_in_pieces_takes_the_colour_of_most(read):
    # Three quarters are in filament 2; then all in 3; then in one that does not exist.
    paint = [f'paint_color="{code}"' for code in ("88843", "0C", "1C")]
    with pytest.warns(SceneWarning, match="the one that covers most"):
        scene = read(*bambu(tetrahedron(on_faces=paint), "normal_part"))
    assert face_colors(scene) == approx(np.array([GREEN, BLUE, RED, RED]))


CURA_MARK = '<metadatagroup><metadata name="cura:infill_mesh">True</metadata></metadatagroup><mesh>'
TEXTURED = model(texture(5) + tetrahedron(1, 'pid="5" pindex="0"'))
SECOND = ITEM + '<item objectid="2"/>'
LEFT_OUT = {
    "modifiers": model(tetrahedron() + tetrahedron(2).replace("<mesh>", CURA_MARK), SECOND),
    "volumes that are not printed": model(tetrahedron() + tetrahedron(2, 'type="other"'), SECOND),
    "Cura's painting": TEXTURED.replace(
        "<res", '<metadata name="Application">Ultimaker Cura</metadata><res'
    ),
    "line 4: the texture '/3D/a.png' is not in the archive": TEXTURED,
    "<beamlattice> is left out": PLAIN.replace("</mesh>", "<b:beamlattice/></mesh>"),
    "the build is empty": model(tetrahedron() + assembly(2, 'objectid="1"'), ""),
    "a copy of no size": model(
        tetrahedron(), f'{ITEM}<item objectid="1" transform="{"0 " * 12}"/>'
    ),
    "does not give the filaments' colours": model(tetrahedron(on_faces=['paint_color="8"'])),
}


@pytest.mark.parametrize("message", LEFT_OUT)
def test_what_is_left_out_gets_one_warning(read, message):
    with pytest.warns(SceneWarning, match=message) as caught:
        assert world_triangles(read(LEFT_OUT[message])) == approx(SHAPE)
    assert len(caught) == 1


DOUBLING = "".join(assembly(n + 1, *[f'objectid="{n}"'] * 2) for n in range(1, 60))
BAD = {
    "line 6: 'x' of <vertex> must be a number .* not '1,5'": PLAIN.replace('x="1"', 'x="1,5"'),
    "line 6: 'x' of <vertex> must be a number .* not 'nan'": PLAIN.replace('x="1"', 'x="nan"'),
    "line 11: 'v2' of <triangle> must be one of the mesh's 4": PLAIN.replace('v2="2"', 'v2="4"', 1),
    "line 11: 'pid' of <triangle> must be the id": model(tetrahedron(on_faces=['pid="9" p1="0"'])),
    "line 12: 'p1' of <triangle> must be one of the 1 entries": model(
        colors(5, "#FF0000") + tetrahedron(on_faces=['pid="5" p1="1"'])
    ),
    "line 4: 'color' of <color> must be #RRGGBB": model(
        colors(5, "red") + tetrahedron(1, 'pid="5"')
    ),
    "line 5: 'u' of <tex2coord> must be a number": TEXTURED.replace('u="1"', 'u="0,5"'),
    "line 2: 'unit' of <model> must be one of": PLAIN.replace("meter", "ell"),
    "line 17: 'objectid' of <item> must be the id of": model(tetrahedron(2)),
    "line 17: 'transform' of <item> must be 12": PLAIN.replace("<item", '<item transform="1"'),
    "line 4: the object contains itself": model(assembly(1, 'objectid="1"')),
    "line 4: the model '/b' is not in": model(assembly(1, 'objectid="1" p:path="/b"')),
    "line 16: the id 1 is used twice": model(tetrahedron() * 2),
    "line 13: the XML is malformed or cut short": PLAIN[: PLAIN.index('v2="3"')],
    "line 2: 3MF allows no <!DOCTYPE>": PLAIN.replace("<model", "<!DOCTYPE a []><model"),
    "line .*: a scene may have at most .* instances": model(
        tetrahedron() + DOUBLING, '<item objectid="60"/>'
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_errors_name_the_member_and_the_line(read, message):
    with pytest.raises(SceneError, match=rf"a\.3mf.3D.3dmodel\.model, {message}"):
        read(BAD[message])


def test_a_package_with_nothing_to_show(read):
    with pytest.raises(SceneError, match="holds no 3MF model"):
        read(None, {"notes.txt": ""})
    with pytest.raises(SceneError, match="no triangle to render"):
        read(model(tetrahedron(faces=[])))


def test_public_files_have_their_listed_triangles(shared):
    with (shared / "corpus/MORE.tsv").open(encoding="utf-8") as index:
        rows = [row for row in csv.DictReader(index, delimiter="\t") if row["folder"][:3] == "3mf"]
    assert rows
    for row in rows:
        scene = tr.load(shared / "corpus" / row["folder"] / row["main_file"])
        assert sum(len(mesh.faces) for mesh in scene.objects) == int(row["triangles"]), row
