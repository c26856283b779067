from pathlib import Path

import numpy as np
import pytest
from support import threemf
from support.gltf import Model

from taichi_render.imaging.writing import save_picture

OBJ = "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"
STL = """solid part
facet normal 0 0 1
outer loop
vertex 0 0 0
vertex 1 0 0
vertex 0 1 0
endloop
endfacet
endsolid part
"""
PLY = """ply
format ascii 1.0
element vertex 3
property float x
property float y
property float z
element face 1
property list uchar int vertex_indices
end_header
0 0 0
1 0 0
0 1 0
3 0 1 2
"""
SENSOR = """<sensor type="perspective">
    <sampler type="independent"><integer name="sample_count" value="$spp"/></sampler>
</sensor>"""
MITSUBA = f"""<scene version="3.0.0">
    <default name="spp" value="4"/> {SENSOR} {SENSOR}
    <emitter type="constant"/>
    <shape type="sphere"><point name="center" x="0" y="0" z="5"/></shape>
</scene>"""


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """The working folder, with a stand-in for each file that the manual supposes you to have."""
    monkeypatch.chdir(tmp_path)
    model = Model(tmp_path)
    model.show(material=model.add("materials", name="Paint"))
    lens = {"yfov": 0.8, "znear": 0.1}
    camera = model.add("cameras", name="Closeup", type="perspective", perspective=lens)
    model.add("nodes", camera=camera, translation=[0.5, 0.5, 2])
    for name in ("model.glb", "room.glb", "fox.glb", "chair.glb"):
        Path(name).write_bytes(model.glb())
    texts = {
        "teapot.obj": OBJ,
        "part.stl": STL,
        "chair.obj": OBJ,
        "scan.ply": PLY,
        "scene.xml": MITSUBA,
        "scene.pbrt": 'WorldBegin LightSource "infinite" Translate 0 0 5 Shape "sphere"',
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    part = threemf.zipped({
        "_rels/.rels": threemf.relationships(f"/{threemf.MODEL}"),
        threemf.MODEL: threemf.model(threemf.tetrahedron()),
    })  # fmt: skip
    for name in ("bracket.3mf", "project.3mf"):
        Path(name).write_bytes(part)
    save_picture(Path("sky.hdr"), np.ones((4, 8, 3), np.float32))
    return tmp_path
