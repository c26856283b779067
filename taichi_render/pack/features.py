"""Which code a packed scene needs."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.features import BvhLayout, Features
from taichi_render.kernels.layouts import (
    NONE,
    EmitterKind,
    Filter,
    LightRow,
    Mapping,
    MaterialFlag,
    ObjectFlag,
    Pattern,
    Shape,
    TextureKind,
    Use,
)
from taichi_render.pack.materials.records import PackedMaterials, has_rough_facets
from taichi_render.pack.media.grids import Grids
from taichi_render.pack.media.volumes import Volumes
from taichi_render.scene import Scene
from taichi_render.scene.advice import CLASSIC_INTEGRATORS

_FEW_LIGHT_NODES = 6


def features_of(
    scene: Scene,
    arrays: dict[str, NDArray[Any]],
    packed_materials: PackedMaterials,
    nesting: bool,
    layout: BvhLayout,
    stack_depth: int,
) -> Features:
    """Apart from those that depend on the camera."""
    objects, materials, textures = arrays["objects"], packed_materials.records, arrays["textures"]
    emitters, settings = arrays["emitters"], arrays["settings"][0]
    of_surfaces = materials["flags"][materials["flags"] & int(MaterialFlag.BOUNDARY) == 0]
    flags = int(np.bitwise_or.reduce(of_surfaces, initial=0))
    rough = [material for material in packed_materials.used if has_rough_facets(material)]
    bends = len(arrays["vertex_changes"]) > 0
    absorption, culling = (
        bool(materials["absorption"].any()),
        bool(flags & MaterialFlag.BACK_CULLED),
    )
    catchers = bool(flags & MaterialFlag.CATCHER)
    dispersion = (
        bool(materials["dispersion"].any()) and scene.render.integrator not in CLASSIC_INTEGRATORS
    )
    sky_floor = settings["floor_table"] != NONE and not any(o.shadow_catcher for o in scene.objects)
    return Features(
        layout=layout,
        stack_depth=stack_depth,
        instances=bool((objects["root"] != NONE).any()),
        analytic_shapes=bool((objects["shape"] != Shape.MESH).any()),
        points="point_leaves" in arrays,
        motion=len(arrays["motions"]) > 0 or bends,
        bending=bends,
        materials=packed_materials.kinds,
        transmission=bool(flags & MaterialFlag.TRANSMITS),
        absorption=absorption,
        bodies=absorption or nesting or dispersion,
        nesting=nesting,
        panes=bool(flags & MaterialFlag.PANE),
        rough_facets=bool(rough),
        beckmann=any(dict(material).get("distribution") == "beckmann" for material in rough),
        coats=bool(materials["clearcoat"].any() or materials["sheen_color"].any()),
        anisotropy=bool(materials["anisotropy"].any()),
        iridescence=bool(materials["iridescence"].any()),
        dispersion=dispersion,
        translucency=bool(materials["diffuse_transmission"].any()),
        subsurface=bool(flags & MaterialFlag.SUBSURFACE),
        textures=len(textures) > 0,
        image_textures=bool((textures["kind"] == TextureKind.IMAGE).any()),
        procedural_textures=bool((textures["kind"] != TextureKind.IMAGE).any()),
        projections=bool((textures["mapping"] > Mapping.UV2).any()),
        area_filters=frozenset(Filter(f) for f in textures["filter"] if f > Filter.BILINEAR),
        normal_maps=bool((arrays["bindings"]["use"] >= Use.BUMP).any()),
        vertex_colors=bool((objects["flags"] & int(ObjectFlag.COLORS)).any()),
        cutouts=bool(flags & MaterialFlag.CUT_OUT),
        culling=culling,
        walls=bool(flags & MaterialFlag.WALL),
        catchers=catchers,
        sky_floor=bool(sky_floor),
        catchers_see_through=catchers and (not sky_floor or bool(flags & MaterialFlag.REFRACTS)),
        emitters=len(emitters) > 0,
        sphere_emitters=bool((emitters["kind"] == EmitterKind.SPHERE).any()),
        varying_emitters=bool(emitters["varies"].any()),
        lamps=len(arrays["lamps"]) > 0,
        light_tree="light_rows" in arrays,
        few_lights=0 < len(arrays.get("light_rows", ())) <= _FEW_LIGHT_NODES * len(LightRow),
        environment_map=bool(settings["environment_image"] != NONE),
        sun=bool(settings["sun_spread"]),
        pattern=Pattern[scene.render.sampler.upper()],
    )


def with_view_features(features: Features, settings: np.void) -> Features:
    camera_moves = settings["camera_travel"].any() or settings["camera_turn_angle"]
    return replace(
        features,
        motion=features.motion or bool(camera_moves),
        bodies=features.bodies or (features.culling and bool(settings["camera_medium"].any())),
        diffraction=bool(settings["diffraction"] > 0),
    )


def with_media_features(features: Features, volumes: Volumes | None, grids: Grids) -> Features:
    if volumes is None:
        return features
    return replace(
        features,
        bodies=True,
        even_media=volumes.has_even,
        density_channels=grids.density_channels,
        albedo_channels=grids.albedo_channels,
    )
