"""Choosing variants by name."""

from collections.abc import Iterator
from typing import Any

from pxr import Usd

from taichi_render.errors import SceneError
from taichi_render.limits import MAX_NESTING
from taichi_render.scene.base import suggest


def select_variants(stage: Any, wanted: str | None, file: object) -> tuple[str, ...]:
    """Select those `wanted`, a list of NAME or SET=NAME with commas, in every set that has them.

    Gives the names that the stage offers, and `wanted` itself if it was found.
    """
    choices = [choice.strip() for choice in wanted.split(",")] if wanted is not None else []
    offered: dict[str, None] = {}
    found: set[str] = set()
    stage.SetEditTarget(stage.GetSessionLayer())
    for _ in range(MAX_NESTING):  # a selection may bring in further sets
        changes = []
        for prim, name, variants in _variant_sets(stage, within_instances=bool(choices)):
            names = variants.GetVariantNames()
            offered |= dict.fromkeys(names)
            matches = {c: n for c in choices for n in names if c in (n, f"{name}={n}")}
            found |= matches.keys()
            if matches and (last := [*matches.values()][-1]) != variants.GetVariantSelection():
                changes.append((prim.GetPath(), name, last))
        if not changes:
            break
        for path, name, variant in changes:
            _select(stage, path, name, variant)
    if offered and (missing := [choice for choice in choices if choice not in found]):
        hint = suggest(missing[0], list(offered))
        raise SceneError(f"{file}: there is no variant '{missing[0]}'; {hint}")
    return tuple(offered | ({wanted: None} if wanted and found else {}))


def _variant_sets(stage: Any, within_instances: bool) -> Iterator[tuple[Any, str, Any]]:
    predicate = Usd.PrimIsActive
    ranges = [stage.Traverse(Usd.TraverseInstanceProxies(predicate))]
    if not within_instances:
        ranges = [stage.Traverse(predicate), *map(Usd.PrimRange, stage.GetPrototypes())]
    for prims in ranges:
        for prim in prims:
            if prim.HasVariantSets():
                for name in prim.GetVariantSets().GetNames():
                    yield prim, name, prim.GetVariantSet(name)


def _select(stage: Any, path: Any, name: str, variant: str) -> None:
    for ancestor in path.GetPrefixes()[:-1]:  # nothing within an instance can be changed
        if (prim := stage.GetPrimAtPath(ancestor)) and prim.IsInstance():
            prim.SetInstanceable(False)
    if prim := stage.GetPrimAtPath(path):
        prim.GetVariantSet(name).SetVariantSelection(variant)
