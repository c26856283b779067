"""Runs beside any version of the package, so it uses only what the first release has.

A line of input is a function's name and arguments, in JSON. A line of output is its result.
"""

import json
import sys
import time
import warnings
from typing import Any

import numpy as np

import taichi_render as tr


def render(file: str, overrides: dict[str, Any], keys: dict[str, Any], saved: str) -> float:
    result = tr.render(tr.load(file, overrides), **keys)
    np.save(saved, result.image)
    return result.stats["seconds"]["render"]


def small_meshes(count: int, keys: dict[str, Any]) -> float:
    random, faces = np.random.default_rng(0), np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    began = time.perf_counter()
    meshes = [
        tr.Mesh(vertices=np.eye(4, 3, -1) * size, faces=faces.copy(), translate=place)
        for size, place in zip(
            random.uniform(0.5, 1, count), random.uniform(-40, 40, (count, 3)), strict=True
        )
    ]
    tr.render(tr.Scene(objects=meshes, film={"width": 64, "height": 64}), spp=1, **keys)
    return time.perf_counter() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore", tr.SceneWarning)
    for name, *arguments in map(json.loads, sys.stdin):
        print(json.dumps(globals()[name](*arguments)), flush=True)
