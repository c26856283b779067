"""Public files of the three formats."""

import csv

import numpy as np
import pytest

from taichi_render.formats.obj.reader import read_obj
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.ply.reader import read_ply
from taichi_render.formats.stl import read_stl

READERS = {"obj": read_obj, "ply": read_ply, "stl": read_stl}


@pytest.mark.filterwarnings("ignore:.*Tf 0.1")
@pytest.mark.parametrize("kind", READERS)
def test_public_files_have_their_listed_triangles(shared, kind):
    with (shared / "corpus/INDEX.tsv").open(encoding="utf-8") as index:
        rows = [row for row in csv.DictReader(index, delimiter="\t") if row["folder"][:3] == kind]
    assert rows
    for row in rows:
        scene = READERS[kind](shared / "corpus" / row["folder"] / row["main_file"], ReadOptions())
        assert sum(len(mesh.faces) for mesh in scene.objects) == int(row["triangles"]), row


def test_one_model_as_obj_and_ply(shared):
    def corners(kind):
        path = shared / f"corpus/{kind}/fuze/fuze.{kind}"
        [mesh] = READERS[kind](path, ReadOptions()).objects
        return np.hstack([mesh.vertices, mesh.uvs])[mesh.faces]

    np.testing.assert_allclose(corners("obj"), corners("ply"), atol=1e-6)
