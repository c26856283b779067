"""Calibrated cameras, and the layers that datasets need."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.rendering import render
from support.untidy import KERNELS

import taichi_render as tr
from taichi_render.runtime.animation.frames import Animation
from taichi_render.runtime.job import RenderJob
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene.transforms import affine, shift_by

K = np.array([[40, 0, 11.2], [0, 28, 13.7], [0, 0, 1]])
POSE = affine(Rotation.from_rotvec((3.0, 0.2, 0.1)).as_matrix(), (0.3, -0.4, 5))
WIDTH, HEIGHT = 30, 20
PIXELS = np.indices((HEIGHT, WIDTH))[::-1].transpose(1, 2, 0)


def projected(points, pose=POSE):
    local = (points - pose[:3, 3]) @ pose[:3, :3] @ K.T
    return local[..., :2] / local[..., 2:]


def layers_of(objects, aovs, **camera):
    camera = tr.Camera.from_opencv(K, POSE, WIDTH, HEIGHT, **camera)
    scene = tr.Scene(camera=camera, objects=objects, environment={"color": 1})
    return tr.render(scene, spp=1, aovs=aovs, backend="cpu")


def test_each_pixel_sees_what_opencv_projects_there():
    layers = layers_of([tr.Rectangle(scale=20)], ["position", "depth"]).layers
    np.testing.assert_allclose(projected(layers["position"]), PIXELS, atol=1e-3)
    np.testing.assert_allclose(
        layers["depth"], (layers["position"] - POSE[:3, 3]) @ POSE[:3, 2], rtol=1e-5
    )


@pytest.mark.parametrize("integrator", ["path", "light"])
def test_the_picture_is_calibrated_as_its_layers_are(integrator):
    center = np.array([0.6, 0.1, 0])
    spot = tr.Disk(scale=0.3, translate=center)
    scene = tr.Scene(
        camera=tr.Camera.from_opencv(K, POSE, WIDTH, HEIGHT),
        objects=[spot],
        lights=[tr.DirectionalLight(direction=(0, 0, -1))],
    )
    weights = render(scene, spp=256, integrator=integrator)[..., :1]
    assert (PIXELS * weights).sum(axis=(0, 1)) / weights.sum() == pytest.approx(
        projected(center), abs=0.05
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((K.T, POSE, 3, 3), "K: expected"),
        ((K, POSE.T, 3, 3), "pose: expected a rotation"),
        ((K, POSE[:2], 3, 3), r"pose: .*shape \(4, 4\)"),
        ((K, POSE, 3.5, 3), "numbers of pixels"),
    ],
)
def test_a_bad_calibration_is_refused(arguments, cause):
    with pytest.raises(tr.SceneError, match=cause):
        tr.Camera.from_opencv(*arguments)


def test_ids_lead_back_to_names_and_normals_are_those_of_the_facets():
    copies = np.array([shift_by((x, 0, 0)) for x in (-0.3, 1.2)])
    balls = tr.Sphere(name="ball", radius=0.6, segments=8, instances=copies, material=tr.Plastic())
    wall = tr.Rectangle(scale=1.5, translate=(0, 0, -1))
    aovs = ["object_id", "instance_id", "material_id", "geometric_normal", "position"]
    result = layers_of([wall, balls], aovs)
    layers, names = result.layers, result.names
    found = {
        tuple(names[n][layers[n][y, x]] for n in aovs[:3]) for y, x in np.ndindex(HEIGHT, WIDTH)
    }
    assert found == {(None,) * 3, ("objects.0", "objects.0", None), ("ball", "ball", "plastic 0")}
    is_ball = layers["object_id"] == 2
    assert (layers["instance_id"] == 2 + (layers["position"][..., 0] > 0.45))[is_ball].all()
    normals = layers["geometric_normal"]
    np.testing.assert_allclose(np.linalg.norm(normals, axis=-1), layers["object_id"] > 0, atol=1e-5)
    assert len(np.unique(normals[is_ball].round(3), axis=0)) <= 24 < is_ball.sum()


def test_flow_leads_to_where_each_point_is_seen_at_the_end():
    square = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]], float)
    end = tr.Pose(rotate=(0, 0, 20), translate=(0.2, 0, 0))
    mesh = tr.Mesh(
        vertices=square, end_vertices=square * (1.5, 1, 1), faces=[[0, 1, 2, 3]], end=end
    )
    later = POSE @ affine(Rotation.from_rotvec((0, 0.05, 0)).as_matrix(), (0.1, 0, 0))
    last = tr.Camera.from_opencv(K, later, WIDTH, HEIGHT)
    ends = {"position": last.position, "look_at": last.look_at, "up": last.up}
    layers = layers_of([mesh], ["flow", "position", "object_id"], shutter=(0, 0), end=ends).layers

    matrix, is_seen = end.world_from_object(), layers["object_id"] > 0
    moved = layers["position"] * (1.5, 1, 1) @ matrix[:3, :3].T + matrix[:3, 3]
    far = np.dstack([PIXELS, np.ones((HEIGHT, WIDTH))]) @ np.linalg.inv(K).T @ POSE[:3, :3].T * 1e9
    expected = projected(np.where(is_seen[..., None], moved, far), later) - PIXELS
    np.testing.assert_allclose(layers["flow"], expected, atol=2e-3)
    assert 0 < is_seen.mean() < 1


def test_an_animations_flow_leads_to_the_next_frame():
    camera = tr.Camera.from_opencv(K, POSE, WIDTH, HEIGHT, shutter=(0, 0))
    scene = tr.Scene(camera=camera, objects=[tr.Rectangle(scale=20, end={"translate": (4, 0, 0)})])
    (frame,) = Animation(lambda _: scene, fps=10, turntable=None).frames([3], with_following=True)
    job = RenderJob(Plan(backend="cpu", aovs=["flow", "position"]), Stopwatch())
    job.begin(frame.scene)
    job.step()
    layers = job.result().layers
    np.testing.assert_allclose(
        layers["flow"], projected(layers["position"] + (0.4, 0, 0)) - PIXELS, atol=2e-3
    )


@pytest.mark.parametrize("how", KERNELS[:2], indirect=True)
def test_a_bending_mesh_is_blurred_as_one_that_is_scaled(how):
    square = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]], float) * 0.4

    def picture(**keys):
        mesh = tr.Mesh(vertices=square, faces=[[0, 1, 2, 3]], rotate=(0, 0, 30), **keys)
        camera = tr.Camera.from_opencv(K, POSE, WIDTH, HEIGHT, shutter=(0.25, 0.75))
        return how(tr.Scene(camera=camera, objects=[mesh], environment={"color": 1}), spp=16)

    bent, scaled = picture(end_vertices=square * (3, 1, 1)), picture(end={"scale": (3, 1, 1)})
    np.testing.assert_allclose(bent, scaled, atol=1e-4)
    assert ((bent > 0.6) & (bent < 0.9)).mean() > 0.02
