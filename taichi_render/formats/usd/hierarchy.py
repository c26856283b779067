"""Walking the stage: what is shown, where its copies stand, and what it inherits."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pxr import Sdf, Usd, UsdGeom, UsdShade

from taichi_render.formats.placing import Matrices
from taichi_render.formats.usd.prims import Context, Prim, Primvar
from taichi_render.formats.usd.skinning import Skins
from taichi_render.limits import MAX_COORDINATE, MAX_INSTANCES, MAX_NESTING

# Prototypes are often kept below an `over`, so being defined is not asked for.
_CHILDREN = Usd.TraverseInstanceProxies(Usd.PrimIsActive & Usd.PrimHasDefiningSpecifier)
_NO_CHILDREN_TO_SHOW = ("Material", "Shader", "NodeGraph", "GeomSubset", "PointInstancer")
_MOST_INSTANCE_COLORS = 256


@dataclass(frozen=True)
class Inherited:
    primvars: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The constant ones."""
    is_hidden: bool = False
    """By its purpose, which one below may set anew."""
    differs_by_path: bool = False
    """A collection's material or a skeleton may reach into an instance, so none is shared."""
    skeleton_root: tuple[Prim, Matrices] | None = None


@dataclass(eq=False)
class Shown:
    prim: Prim
    primvars: Mapping[str, tuple[float, ...]]


Copies = dict[Shown, Matrices]
"""For each prim, (moments, copies, 4, 4)."""


class Hierarchy:
    def __init__(self, context: Context, skins: Skins) -> None:
        self._context, self._skins = context, skins
        self._prototypes: dict[Hashable, Copies] = {}
        self._entered: list[str] = []
        self._identity = np.tile(np.eye(4), (len(context.times), 1, 1))

    def shown(self, stage: Any) -> Copies:
        """In metres."""
        copies = self._walk(children_of(stage.GetPseudoRoot()), Inherited())
        for shown, matrices in copies.items():
            matrices[..., :3, :] *= self._context.metres
            if not np.abs(matrices).max() <= MAX_COORDINATE:
                raise shown.prim.error(f"its transform goes beyond ±{MAX_COORDINATE:g}")
        return copies

    def _walk(self, roots: list[Any], above: Inherited) -> Copies:
        copies: Copies = {}
        uses: dict[Hashable, list[Matrices]] = {}
        pending = [(usd, self._identity, above) for usd in reversed(roots)]
        while pending:
            usd, world, inherited = pending.pop()
            prim = Prim(usd, self._context)
            with prim.being_read():
                if prim.value("visibility") == "invisible" and prim.kind != "Camera":
                    continue
                world = self._placed(prim, world)
                inherited = _handed_down(prim, world, inherited)
                if prim.kind == "PointInstancer":
                    for key, matrices in self._point_instances(prim, inherited):
                        uses.setdefault(key, []).append(world[:, None] @ matrices)
                elif prim.kind not in ("", "Xform", "Scope") and not inherited.is_hidden:
                    own = self._skins.bind(prim, world, inherited.skeleton_root)
                    copies[Shown(prim, inherited.primvars)] = own[:, None].copy()
                if prim.kind in _NO_CHILDREN_TO_SHOW:
                    continue
                if usd.IsInstance() and not inherited.differs_by_path:
                    key = self._prototype(prim, _native_key(prim), children_of(usd), inherited)
                    uses.setdefault(key, []).append(world[:, None])
                else:
                    pending += [(child, world, inherited) for child in reversed(children_of(usd))]
        return self._with_instances(copies, uses)

    def _placed(self, prim: Prim, parent: Matrices) -> Matrices:
        xformable = UsdGeom.Xformable(prim.usd)
        if not xformable or not prim.has("xformOpOrder"):
            return parent
        rows = [xformable.GetLocalTransformation(time) for time in self._context.times]
        local = np.array(rows).transpose(0, 2, 1)
        if np.abs(local[:, 3] - (0, 0, 0, 1)).max() > 1e-4:
            prim.warn("the perspective part of a transform is ignored")
        local[:, 3] = 0, 0, 0, 1
        return local if xformable.GetResetXformStack() else parent @ local

    def _prototype(
        self, user: Prim, name: Hashable, roots: list[Any], above: Inherited
    ) -> Hashable:
        """Walks it once for all the instances that hand the same down to it."""
        key = name, above.is_hidden, tuple(sorted(above.primvars.items()))
        if key not in self._prototypes:
            if user.path in self._entered or len(self._entered) >= MAX_NESTING:
                raise user.error("its instances contain themselves, or are nested too deeply")
            self._entered.append(user.path)
            self._prototypes[key] = self._walk(roots, replace(above, skeleton_root=None))
            self._entered.pop()
        return key

    def _with_instances(self, copies: Copies, uses: dict[Hashable, list[Matrices]]) -> Copies:
        parts = {shown: [matrices] for shown, matrices in copies.items()}
        total = len(copies)
        for key, placements in uses.items():
            outer = np.concatenate(placements, axis=1)
            for shown, inner in self._prototypes[key].items():
                total += outer.shape[1] * inner.shape[1]
                if total > MAX_INSTANCES:
                    raise shown.prim.error(f"a scene may have at most {MAX_INSTANCES:,} instances")
                both = outer[:, :, None] @ inner[:, None]
                parts.setdefault(shown, []).append(both.reshape(len(outer), -1, 4, 4))
        return {shown: np.concatenate(matrices, axis=1) for shown, matrices in parts.items()}

    def _point_instances(self, prim: Prim, above: Inherited) -> Iterator[tuple[Hashable, Matrices]]:
        instancer = UsdGeom.PointInstancer(prim.usd)
        targets = instancer.GetPrototypesRel().GetForwardedTargets()
        choices = prim.integers("protoIndices", len(targets))
        if len(choices) > MAX_INSTANCES:
            raise prim.error(f"a scene may have at most {MAX_INSTANCES:,} instances")
        if len(choices) == 0:
            return
        matrices = _instance_matrices(prim, len(choices))
        mask = np.array(instancer.ComputeMaskAtTime(prim.time), bool)
        shown = np.flatnonzero(mask) if len(mask) == len(choices) else np.arange(len(choices))
        palette, tints = _instance_colors(prim, len(choices))
        groups = (choices * len(palette) + tints)[shown]
        order = np.argsort(groups, kind="stable")
        for members in np.split(shown[order], np.flatnonzero(np.diff(groups[order])) + 1):
            if len(members) == 0:
                continue
            target, color = targets[choices[members[0]]], palette[tints[members[0]]]
            prototype = prim.usd.GetStage().GetPrimAtPath(target)
            if not prototype or not prototype.IsActive():
                prim.warn(f"the prototype {target} does not exist, so its instances are left out")
                continue
            inherited = replace(above, primvars={**above.primvars, **color})
            yield self._prototype(prim, str(target), [prototype], inherited), matrices[:, members]


def children_of(usd: Any) -> list[Any]:
    children = usd.GetFilteredChildren(_CHILDREN)
    return [child for child in children if child.GetSpecifier() != Sdf.SpecifierClass]


def _handed_down(prim: Prim, world: Matrices, above: Inherited) -> Inherited:
    changes: dict[str, Any] = {}
    for name in prim.usd.GetAuthoredPropertyNames():
        if name == "purpose":
            changes["is_hidden"] = prim.value(name) in ("proxy", "guide")
        elif name.startswith("material:binding:collection"):
            changes["differs_by_path"] = True
        elif name.startswith("primvars:") and (value := _constant(prim, name)):
            primvars = changes.setdefault("primvars", dict(above.primvars))
            primvars[name.removeprefix("primvars:")] = value
    if prim.kind == "SkelRoot":
        changes |= {"differs_by_path": True, "skeleton_root": (prim, world)}
    return replace(above, **changes) if changes else above


def _constant(prim: Prim, name: str) -> tuple[float, ...]:
    attribute = prim.usd.GetAttribute(name)
    if not attribute or name.endswith(":indices") or name.startswith("primvars:skel:"):
        return ()
    if attribute.GetMetadata("interpolation") not in (None, "", "constant"):
        return ()
    primvar = prim.primvar(name)
    return tuple(primvar.flattened()[0].tolist()) if primvar else ()


def _native_key(prim: Prim) -> Hashable:
    """A material that is bound at an instance or above it reaches into its prototype."""
    binding = UsdShade.MaterialBindingAPI(prim.usd)
    bound = (binding.ComputeBoundMaterial(purpose) for purpose in ("full", "preview"))
    strength = UsdShade.MaterialBindingAPI.GetMaterialBindingStrength
    materials = tuple((str(found.GetPath()), strength(how)) for found, how in bound if found)
    return str(prim.usd.GetPrototype().GetPath()), materials


def _instance_matrices(prim: Prim, count: int) -> Matrices:
    instancer = UsdGeom.PointInstancer(prim.usd)
    rules = instancer.ExcludeProtoXform, instancer.IgnoreMask
    moments = [
        np.array(instancer.ComputeInstanceTransformsAtTime(time, prim.time, *rules))
        for time in prim.context.times
    ]
    if len(moments[0]) != count:
        raise prim.error(f"its positions, orientations and scales must each number {count}")
    # Where their number changes, they cannot be followed.
    return np.stack([each if len(each) == count else moments[0] for each in moments]).swapaxes(2, 3)


def _instance_colors(
    prim: Prim, count: int
) -> tuple[list[dict[str, tuple[float, ...]]], NDArray[np.intp]]:
    """The primvars to hand down for each colour, and which colour each instance has."""
    varying: dict[str, Primvar] = {}
    for name in prim.usd.GetAuthoredPropertyNames():
        primvar = prim.primvar(name) if name.startswith("primvars:") else None
        if primvar and primvar.interpolation != "constant":
            varying[name.removeprefix("primvars:")] = primvar
    colors = varying.pop("displayColor", None)
    if varying:
        prim.warn("of the primvars that differ between instances, only displayColor is read")
    if colors is None or len(rows := colors.flattened()) != count:
        return [{}], np.zeros(count, np.intp)
    palette, tints = np.unique(rows, axis=0, return_inverse=True)
    if len(palette) > _MOST_INSTANCE_COLORS:
        prim.warn("the colours of instances are rounded to six levels of red, green and blue")
        rounded = (np.round(np.sqrt(rows.clip(0, 1)) * 5) / 5) ** 2
        palette, tints = np.unique(rounded, axis=0, return_inverse=True)
    return [{"displayColor": tuple(color)} for color in palette.tolist()], tints.ravel()
