"""Checkpoints of bare models that the first release wrote: 6 × 6 pixels at 4 spp.

Their readers compute normals, whose every bit goes into the checkpoint's fingerprint.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import taichi_render as tr

RELEASED = Path(__file__).with_name("released")


@pytest.mark.filterwarnings("ignore:.*the exposure is")
@pytest.mark.parametrize(
    "model", ["dome.obj", "smooth-dome.obj", "dome.xml", "film.gltf", "brushed.xml"]
)
def test_a_released_checkpoint_of_a_model_carries_on(model, tmp_path):
    checkpoint = shutil.copy(RELEASED / f"{model}.npz", tmp_path)
    earlier = np.load(checkpoint)["color"] / 4
    scene = tr.load(RELEASED / model, {"film.width": 6, "film.height": 6})
    np.testing.assert_allclose(tr.render(scene, spp=4, checkpoint=checkpoint).image, earlier, 1e-6)
    result = tr.render(scene, spp=256, checkpoint=checkpoint)
    assert result.stats["mean_spp"] == 256
    assert result.image.mean() == pytest.approx(earlier.mean(), rel=0.05)
