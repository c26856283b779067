"""Small 3MF packages."""

import io
import zipfile

import numpy as np
from PIL import Image

SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing"
MODEL = "3D/3dmodel.model"
CORNERS = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
FACES = [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]
ITEM = '<item objectid="1"/>'


def zipped(members, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, contents in members.items():
            archive.writestr(zipfile.ZipInfo(name), contents, method)
    return data.getvalue()


def png(rows):
    data = io.BytesIO()
    Image.fromarray(np.array(rows, np.uint8)).save(data, "PNG")
    return data.getvalue()


def relationships(target):
    return (
        '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
        f'<Relationship Id="a" Target="{target}" Type="{SCHEMAS}/2013/01/3dmodel"/></Relationships>'
    )


def model(resources, build=ITEM, keys='unit="meter"'):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<model {keys} xmlns="{SCHEMAS}/core/2015/02" '
        f'xmlns:m="{SCHEMAS}/material/2015/02" xmlns:p="{SCHEMAS}/production/2015/06">\n'
        f"<resources>\n{resources}</resources>\n<build>{build}</build>\n</model>\n"
    )


def tetrahedron(number=1, keys="", on_faces=(), faces=FACES):
    """`keys` are attributes of the object, and `on_faces` those of its first triangles."""
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>\n' for x, y, z in CORNERS)
    triangles = "".join(
        f'<triangle v1="{a}" v2="{b}" v3="{c}" {more}/>\n'
        for (a, b, c), more in zip(faces, [*on_faces, *[""] * len(faces)], strict=False)
    )
    mesh = f"<vertices>\n{vertices}</vertices>\n<triangles>\n{triangles}</triangles>"
    return f'<object id="{number}" {keys}><mesh>{mesh}</mesh></object>\n'


def assembly(number, *components):
    parts = "".join(f"<component {keys}/>" for keys in components)
    return f'<object id="{number}"><components>{parts}</components></object>\n'


def moved(x, y=0, z=0):
    return f'transform="1 0 0 0 1 0 0 0 1 {x} {y} {z}"'


def colors(number, *values):
    entries = "".join(f'<m:color color="{value}"/>' for value in values)
    return f'<m:colorgroup id="{number}">{entries}</m:colorgroup>\n'


def bases(number, keys="", **values):
    entries = "".join(f'<base name="{k}" displaycolor="{v}"/>' for k, v in values.items())
    return f'<basematerials id="{number}" {keys}>{entries}</basematerials>\n'


def texture(number, keys='path="/3D/a.png"'):
    """Its group has the three corners of the picture's lower left half."""
    entries = "".join(f'<m:tex2coord u="{u}" v="{v}"/>' for u, v, _ in CORNERS[:3])
    return (
        f'<m:texture2d id="{number + 100}" contenttype="image/png" {keys}/>\n'
        f'<m:texture2dgroup id="{number}" texid="{number + 100}">{entries}</m:texture2dgroup>\n'
    )


def settings(tag, keys, inner="", **values):
    entries = "".join(f'<metadata key="{k}" value="{v}"/>' for k, v in values.items())
    return f"<{tag} {keys}>{entries}{inner}</{tag}>"


def everything():
    """The members of a package that has one of each thing that is read."""
    groups = (
        '<m:pbmetallicdisplayproperties id="10"><m:pbmetallic metallicness="1" roughness="0.2"/>'
        '</m:pbmetallicdisplayproperties><m:translucentdisplayproperties id="11"><m:translucent '
        'attenuation="1 2 3" refractiveindex="1.5 1.5 1.5"/></m:translucentdisplayproperties>'
        + bases(4, 'displaypropertiesid="10"', red="#FF0000", blue="#0000FF80")
        + colors(5, "#00FF00", "#FFFFFF80")
        + texture(6, 'path="/3D/a.png" tilestyleu="mirror"')
        + '<m:compositematerials id="7" matid="4" matindices="0 1" displaypropertiesid="11">'
        '<m:composite values="1 3"/></m:compositematerials>'
        '<m:multiproperties id="8" pids="4 5 6" blendmethods="mix multiply">'
        '<m:multi pindices="0 1 2"/><m:multi pindices="1"/></m:multiproperties>'
    )
    faces = 'pid="5" p1="0" p2="1" p3="0"', 'pid="7" p1="0"', 'pid="8" p1="0" p2="1" p3="1"'
    parts = f'objectid="1" {moved(2)}', 'objectid="1" p:path="/3D/part.model"', 'objectid="3"'
    objects = tetrahedron(1, 'pid="4" pindex="1"', faces) + tetrahedron(3) + assembly(2, *parts)
    part = settings("part", 'id="1" subtype="normal_part"', extruder=2)
    volume = settings("volume", 'firstid="1" lastid="2"', volume_type="ParameterModifier")
    return {
        "_rels/.rels": relationships("/" + MODEL),
        MODEL: model(groups + objects, f'<item objectid="2"/><item objectid="2" {moved(0, 3)}/>'),
        "3D/part.model": model(tetrahedron(on_faces=['paint_color="841"']), "", 'unit="foot"'),
        "3D/a.png": png([[(255, 0, 0, 128)]]),
        "Metadata/model_settings.config": "<config>"
        + settings("object", 'id="2"', part, extruder=1)
        + settings("object", 'id="3"', volume)
        + "</config>",
        "Metadata/project_settings.config": '{"filament_colour": ["#FF8000", "#0000FF"]}',
    }
