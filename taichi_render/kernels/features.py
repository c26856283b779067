"""What a kernel is specialised to. Scenes with equal features share their compiled kernels."""

from dataclasses import dataclass

from taichi_render.kernels.lang.compiler import CompileTimeObject
from taichi_render.kernels.layouts import Filter, Pattern


@dataclass(frozen=True)
class BvhLayout:
    node_width: int
    """Children of a node."""
    leaf_width: int
    """Triangles of a leaf."""


CPU_LAYOUT = BvhLayout(node_width=8, leaf_width=8)
"""One SIMD instruction tests all of a node or a leaf."""
GPU_LAYOUT = BvhLayout(node_width=4, leaf_width=2)
"""Each thread tests one thing at a time, and has few registers."""

DEFAULT_STACK_DEPTH = 16


@dataclass(frozen=True)
class Features(CompileTimeObject):
    layout: BvhLayout = CPU_LAYOUT
    stack_depth: int = DEFAULT_STACK_DEPTH
    instances: bool = False
    analytic_shapes: bool = False
    points: bool = False
    motion: bool = False
    bending: bool = False
    """Whether vertices move while the shutter is open."""

    materials: tuple[str, ...] = ()
    """The `type` of each kind that is used."""
    transmission: bool = False
    absorption: bool = False
    bodies: bool = False
    """Whether rays keep track of the body that they are in."""
    nesting: bool = False
    """And of those around it, as bodies overlap."""
    panes: bool = False
    rough_facets: bool = False
    beckmann: bool = False
    coats: bool = False
    """Clearcoat or sheen."""
    anisotropy: bool = False
    iridescence: bool = False
    dispersion: bool = False
    translucency: bool = False

    even_media: bool = False
    """Homogeneous ones."""
    density_channels: int = 0
    """Of the grids: 1, 3, or 0 if there are none."""
    albedo_channels: int = 0
    subsurface: bool = False

    textures: bool = False
    image_textures: bool = False
    procedural_textures: bool = False
    projections: bool = False
    """Texture mappings other than UV."""
    area_filters: frozenset[Filter] = frozenset()
    normal_maps: bool = False
    """Bump maps too."""
    vertex_colors: bool = False
    cutouts: bool = False
    culling: bool = False
    walls: bool = False
    catchers: bool = False
    sky_floor: bool = False
    """Whether the only one is the set's floor, and takes its shadow from the environment alone."""
    catchers_see_through: bool = False
    """Whether their shadow rays may meet glass or another of them."""

    emitters: bool = False
    sphere_emitters: bool = False
    varying_emitters: bool = False
    lamps: bool = False
    light_tree: bool = False
    few_lights: bool = False
    """In that tree; see `lights.tree_lanes`."""
    environment_map: bool = False
    sun: bool = False
    """A disk in that map."""

    learning: bool = False
    """Guiding, and learned roulette and splitting. Integrators set this and the next two."""
    radiance_cache: bool = False
    caustic_photons: bool = False

    in_lanes: bool = False
    """The kernel in SIMD lanes sets this for itself."""

    diffraction: bool = False
    pattern: Pattern = Pattern.SOBOL

    @property
    def footprints(self) -> bool:
        """Whether rays carry differentials."""
        return bool(self.area_filters)

    @property
    def media(self) -> bool:
        return self.even_media or self.density_channels > 0

    @property
    def volumetric(self) -> bool:
        """Whether paths may scatter between surfaces."""
        return self.media or self.subsurface

    @property
    def samples_lights(self) -> bool:
        """Whether there is anything for next-event estimation to aim at."""
        return self.emitters or self.lamps or self.environment_map

    @property
    def glossy_light_choice(self) -> bool:
        """Whether the light tree has glossy lobes to heed."""
        return self.light_tree and self.rough_facets

    @property
    def varying_ior(self) -> bool:
        """Whether it depends on the ray."""
        return self.nesting or self.dispersion

    @property
    def passable_surfaces(self) -> bool:
        """Whether a shadow ray may meet a surface and go on."""
        is_open = self.cutouts or self.panes or self.walls or self.catchers_see_through
        return is_open or self.nesting or self.media

    @property
    def detailed(self) -> bool:
        """Whether shading is long, and so takes long to compile."""
        by_textures = self.normal_maps or self.footprints or self.cutouts or self.varying_emitters
        return by_textures or self.coats

    @property
    def copies_materials(self) -> bool:
        """At each hit: to change them, or because lanes load a record soonest all at once."""
        return self.textures or self.vertex_colors or self.in_lanes
