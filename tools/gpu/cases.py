"""Commands that between them compile every kernel, with every piece of optional code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from support.scenes import everything, misty, staged

INTEGRATORS = (
    "path",
    "raycast",
    "whitted",
    "distributed",
    "light",
    "photon",
    "radiosity",
    "hybrid",
)


class Case(NamedTuple):
    arguments: str
    environment: Mapping[str, str] = {}
    is_typical: bool = False
    """Then no kernel may spill, and the one that walks the BVH must be light."""


SINGLE = {"TAICHI_RENDER_GPU_KERNEL": "single"}


def cases(folder: Path, data: Path) -> dict[str, Case]:
    """The scenes that are not built in are written into `folder`."""
    (folder / "everything.json").write_text(json.dumps(everything()))
    others = {"staged": staged(), "caught": staged(own_catcher=True), "misty": misty()}
    for name, tables in others.items():
        (folder / f"{name}.json").write_text(json.dumps(tables))
    whole = f"render {folder}/everything.json"
    polygons = "--set render.shading=gouraud --set render.interpolation=screen"
    found = {
        "cornell-box": Case("render cornell-box --noise 0.1", is_typical=True),
        "cornell-box, single": Case("render cornell-box", SINGLE),
        "showcase": Case("render showcase --denoise", is_typical=True),
        "showcase, guided": Case("render showcase --set render.guiding=true", is_typical=True),
        "showcase, single": Case("render showcase", SINGLE),
        "everything": Case(f"{whole} --aov depth"),
        **{
            f"everything, {name}": Case(f"{whole} --integrator {name}")
            for name in ("light", "photon", "radiosity", "hybrid")
        },
        "everything, whitted": Case(f"{whole} --integrator whitted --set render.shadows=buffer"),
        "everything, distributed": Case(
            f"{whole} --integrator distributed --set render.ambient_occlusion=1 {polygons}"
        ),
        "staged": Case(f"render {folder}/staged.json"),
        "staged, distributed": Case(
            f"render {folder}/staged.json --integrator distributed --set stage.shadow=false"
        ),
        "caught": Case(f"render {folder}/caught.json"),
        "misty": Case(f"render {folder}/misty.json --integrator hybrid --denoise"),
        "raycast": Case("render shading --integrator raycast"),
        "probe": Case("probe whitted 4 4"),
        "layers": Case("render blue-screen"),
        "texture filters": Case(
            "render texture-filters --integrator path --set render.sampler=regular"
        ),
        **{
            name: Case(f"render cornell-box --set render.sampler={name}", SINGLE)
            for name in ("jittered", "poisson", "poisson_disc")
        },
    }
    if (toy_car := data / "corpus/gltf/ToyCar/glTF/ToyCar.gltf").exists():
        found["ToyCar"] = Case(f"render {toy_car} --denoise", is_typical=True)
    return found


def validated_runs() -> dict[str, Case]:
    """Small renders that are really run, under Vulkan's validation layer."""
    runs = {name: Case(f"render cornell-box --integrator {name}") for name in INTEGRATORS}
    runs["path"] = Case("render cornell-box --aov depth --bounces 1")
    return runs | {"path, single": Case("render cornell-box --spp 40 --noise 0.5", SINGLE)}
