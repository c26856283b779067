"""UsdSkel: blend shapes, then joints. The library does the arithmetic."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pxr import Usd, UsdGeom, UsdSkel, Vt

from taichi_render.formats.placing import Matrices
from taichi_render.formats.usd.prims import Prim


class Skin:
    def __init__(self, prim: Prim, query: Any, skeleton: Any) -> None:
        self._prim, self.query, self._skeleton = prim, query, skeleton

    def joints(self, time: float) -> Any:
        matrices = self._skeleton.ComputeSkinningTransforms(time)
        if matrices is None:
            raise self._prim.error("its skeleton lacks a rest or bind transform for each joint")
        return matrices

    def posed(self, points: NDArray[Any], time: float) -> NDArray[Any]:
        """In the skeleton's space, if joints move them."""
        moved = Vt.Vec3fArray.FromNumpy(points.astype(np.float32))
        animation = self._skeleton.GetAnimQuery()
        if self.query.HasBlendShapes() and animation:
            given = animation.ComputeBlendShapeWeights(time) or ()
            by_name = dict(zip(animation.GetBlendShapeOrder(), given, strict=False))
            weights = [by_name.get(name, 0.0) for name in self.query.GetBlendShapeOrder() or ()]
            shapes = UsdSkel.BlendShapeQuery(UsdSkel.BindingAPI(self._prim.usd))
            parts = shapes.ComputeSubShapeWeights(Vt.FloatArray(weights))
            offsets = shapes.ComputeBlendShapePointIndices(), shapes.ComputeSubShapePointOffsets()
            if not shapes.ComputeDeformedPoints(*parts, *offsets, moved):
                raise self._prim.error("its blend shapes do not fit its points")
            if any(weights) and (self._prim.has("normals") or self._prim.has("primvars:normals")):
                self._prim.warn("blend shapes move the points, but leave the normals as they are")
        is_jointed = self.query.HasJointInfluences()
        if is_jointed and not self.query.ComputeSkinnedPoints(self.joints(time), moved, time):
            raise self._prim.error("its joint indices and weights do not fit its points or joints")
        return self._prim.checked("points", moved, 3)

    def normal_matrices(self, points: NDArray[Any], time: float) -> NDArray[Any]:
        """For each point. Its own motion is affine, so three steps from it give the linear part."""
        step = max(float(np.abs(points).max()), 1e-6)
        start = self.posed(points, time)
        axes = np.stack([self.posed(points + step * axis, time) - start for axis in np.eye(3)], 2)
        axes = axes.astype(np.float64)
        cofactors = np.cross(axes[:, [1, 2, 0]], axes[:, [2, 0, 1]])
        return np.asarray(cofactors * np.sign(np.linalg.det(axes))[:, None, None])


class Skins:
    def __init__(self) -> None:
        self._cache = UsdSkel.Cache()
        self.of_prims: dict[str, Skin] = {}
        """Of those that have points, by path."""

    def bind(self, prim: Prim, world: Matrices, root: tuple[Prim, Matrices] | None) -> Matrices:
        """Where the prim stands. If joints move it, its own transform does not count."""
        if prim.kind == "SkelRoot":
            self._cache.Populate(UsdSkel.Root(prim.usd), Usd.TraverseInstanceProxies())
            return world
        query = self._cache.GetSkinningQuery(prim.usd) if root else None
        if root is None or query is None or not query.GetPrim():
            return world
        skeleton = UsdSkel.BindingAPI(prim.usd).GetInheritedSkeleton()
        if not skeleton or not (poses := self._cache.GetSkelQuery(skeleton)):
            prim.warn("it is bound to no valid skeleton, so it stays as it was modelled")
            return world
        skin, has_points = Skin(prim, query, poses), bool(UsdGeom.PointBased(prim.usd))
        if has_points:
            self.of_prims[prim.path] = skin
        if not query.HasJointInfluences():
            return world
        moments = []
        for time in prim.context.times:
            cache = UsdGeom.XformCache(time)
            rows = np.array(cache.ComputeRelativeTransform(skeleton.GetPrim(), root[0].usd)[0])
            if not has_points:
                rows = np.array(query.ComputeSkinnedTransform(skin.joints(time), time)) @ rows
            moments.append(rows.T)
        return np.asarray(root[1] @ np.stack(moments))


def points_of(prim: Prim, skin: Skin | None) -> list[NDArray[Any]]:
    """When the shutter opens; and when it closes, if they are elsewhere by then."""
    moments = []
    for time in prim.context.times:
        value = prim.value("points", time)
        if value is not None and prim.has("velocities"):
            moved = UsdGeom.PointBased(prim.usd).ComputePointsAtTime(time, prim.time)
            value = moved if moved is not None and len(moved) else value
        points = prim.checked("points", value, 3)
        moments.append(skin.posed(points, time) if skin and len(points) else points)
    if moments[0].shape != moments[-1].shape:
        prim.warn("points whose number changes while the shutter is open are not blurred")
        return moments[:1]
    return moments[:1] if len(moments) == 1 or (moments[0] == moments[1]).all() else moments
