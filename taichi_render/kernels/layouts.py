"""The records that `pack` writes and kernels read, and the constants stored in them."""

from enum import IntEnum, IntFlag

from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.types import f32, i32, ivec3, ivec4, mat3, vec2, vec3, vec4

NONE = -1
"""In the place of an index."""


class Shape(IntEnum):
    MESH = 0
    SPHERE = 1
    DISK = 2
    POINTS = 3


class ObjectFlag(IntFlag):
    SMOOTH = 1  # its vertices have normals
    FLIPPED = 2  # the front is opposite to what the winding, or the shape, says
    COLORS = 4
    TANGENTS = 8
    UV2 = 16
    PAIRED = 32  # each two triangles are a parallelogram, and one emitter
    ROUNDED = 64  # light reaches it as it would the smooth surface; see `surface.spawn_ray`


class Object(Record):
    """One placed shape. A mesh that is used once has its vertices in world space already."""

    shape: i32
    flags: i32
    material: i32
    root: i32  # of an instanced mesh's own tree, or a cloud's
    first_triangle: i32  # or point
    first_emitter: i32
    extras_shift: i32  # from a vertex's index to that of its `VertexExtras`, if it has them
    motion: i32
    source: i32  # its place in the scene's list of objects; lights follow; NONE for the set's floor
    body: i32  # see `media.medium`
    delays: i32  # see `bvh.ties`: the top halves of two floats, for its winding's front and back
    translation: vec3
    world_from_object: mat3
    object_from_world: mat3


class Motion(Record, size=48):
    """At time t, p goes to outer(pivot(t) + turn(axis, t·angle)·(linear(t)·p + shift(t)))."""

    linear: mat3
    linear_change: mat3
    shift: vec3
    shift_change: vec3
    pivot: vec3
    pivot_change: vec3
    axis: vec3
    angle: f32
    outer_linear: mat3
    outer_translation: vec3


class Triangle(Record):
    vertices: ivec3
    object: i32  # NONE in an instanced mesh


class Quad(Record):
    """Two triangles of one plane, (a, b, c) and (a, d, c); for `bvh.exhaustive`."""

    a: vec3
    b: vec3
    c: vec3
    d: vec3  # equal to `a` if there is only the first
    normal: vec3  # out of the front
    # Each is 16 × its index + 4 × the place here of its own second corner + that of its third.
    first: i32
    second: i32
    delays: i32


class QuadGroup(Record):
    """A run of quads, and a box around them."""

    first: i32
    stop: i32
    low: vec3
    high: vec3


class Vertex(Record):
    position: vec3
    normal: vec3
    uv: vec2


class VertexChange(Record):
    position: vec3  # from when the shutter opens until it closes


class PointColor(Record):
    """Each channel has 16 bits."""

    red_green: i32
    blue_alpha: i32


class VertexExtras(Record, size=12):
    uv2: vec2
    color: vec4
    tangent: vec4


class MaterialFlag(IntFlag):
    BECKMANN = 1 << 0
    REFRACTS = 1 << 1  # it bounds a volume; otherwise what it transmits goes straight on
    EMITS = 1 << 2
    EMITS_BOTH_SIDES = 1 << 3
    BACK_BLACK = 1 << 4
    BACK_CULLED = 1 << 5
    CUT_OUT = 1 << 6
    TRANSMITS = 1 << 7
    COMPLEX_IOR = 1 << 8  # conductor
    COLOR_SHIFT = 1 << 9  # plastic
    BLINN = 1 << 10  # phong, as are the next four
    METALLIC = 1 << 11
    FRESNEL = 1 << 12
    INTERPOLATED = 1 << 13
    FILTERED = 1 << 14
    CASTS_CAUSTICS = 1 << 15  # it may be sharp, or have a delta lobe; see `integrators.hybrid`
    PANE = 1 << 16  # where it is smooth, what it transmits keeps its direction
    PASSED_OVER = 1 << 17  # for one ray: that light has been counted by letting the ray through
    NORMAL_MAPPED = 1 << 18  # or bump-mapped
    CATCHER = 1 << 19  # of shadows; see `integrators.catcher`
    WALL = 1 << 20  # it would shut out the set's light, and lets it in
    BOUNDARY = 1 << 21  # of a volume, with no surface of its own
    SUBSURFACE = 1 << 22


# Whole cache lines, and over 256 bytes, or AMD would keep a copy of one in registers and spill.
class Material(Record, size=80):
    """The keys of every kind of material, under their names in a scene file."""

    kind: i32  # its place in `Features.materials`
    flags: i32
    first_binding: i32
    binding_count: i32
    color: vec3
    emission: vec3
    opacity: f32
    opacity_cutoff: f32  # negative if there is none
    roughness: f32
    ior: f32
    specular_color: vec3
    absorption: vec3
    albedo_table: i32  # in `tables`; see `materials.albedo`
    albedo_rows: i32
    eta: vec3
    k: vec3
    metallic: f32
    specular: f32
    transmission: f32
    clearcoat: f32
    clearcoat_roughness: f32
    sheen_color: vec3
    sheen_roughness: f32
    ka: vec3
    kd: vec3
    ks: vec3
    kr: vec3
    kt: vec3
    f0: vec3
    shininess: f32
    anisotropy: f32
    anisotropy_rotation: f32
    dispersion: f32
    diffuse_transmission: f32
    diffuse_transmission_color: vec3
    iridescence: f32
    iridescence_ior: f32
    iridescence_thickness: f32
    iridescence_thickness_minimum: f32
    iridescence_thickness_maximum: f32
    subsurface: f32
    subsurface_color: vec3  # negative for `color`
    subsurface_radius: vec3
    subsurface_anisotropy: f32
    volume: i32  # the row of a substance's `Volume`; 0 for none


class Volume(Record, size=Material.size):
    """A medium in its place. Its row follows the materials', as Metal has no buffer to spare."""

    scattering: vec3  # per metre, at a grid's greatest density
    extinction: vec3
    emission: vec3
    anisotropy: f32
    is_bounded: i32  # by the unit cube
    object: i32  # whose space that cube is placed in; NONE for the world's
    cube_from_local: mat3
    cube_shift: vec3
    # Each is its first word in `texels`, and its size. See `media.grid`.
    density: i32  # NONE in a homogeneous one
    density_size: ivec3
    albedo: i32
    albedo_size: ivec3
    majorants: i32
    majorant_size: ivec3
    cells_across: vec3  # of majorants; the last of each axis may be cut short
    majorant_scale: f32  # per metre
    most_density: f32
    own_absorption: vec3  # of glass that a grid fills


class Use(IntEnum):
    COLOR = 0
    NUMBER = 1
    MASK = 2  # an opacity with a cutoff
    DIRECTION = 3  # of anisotropy
    BUMP = 4
    NORMAL = 5
    COAT_NORMAL = 6


class Binding(Record, size=12):
    """One texture's part in one material."""

    texture: i32
    use: i32
    target: i32  # the word of the material that a colour or number multiplies
    single_channel: i32  # whether a colour is grey, made by `channel_weights` as a number is
    channel_weights: vec4
    strength: f32


class TextureKind(IntEnum):
    IMAGE = 0
    CHECKER = 1
    NOISE = 2


class Mapping(IntEnum):
    UV = 0
    UV2 = 1
    PLANAR = 2
    CYLINDRICAL = 3
    SPHERICAL = 4
    SCREEN = 5


class Wrap(IntEnum):
    REPEAT = 0
    CLAMP = 1
    MIRROR = 2


class Filter(IntEnum):
    NEAREST = 0
    BILINEAR = 1
    TRILINEAR = 2
    AREA = 3
    SUMMED_AREA = 4
    STOCHASTIC = 5


class Pattern(IntEnum):
    SOBOL = 0
    REGULAR = 1
    JITTERED = 2
    POISSON = 3
    POISSON_DISC = 4


class Encoding(IntEnum):
    """How a texel is stored."""

    LINEAR_BYTES = 0  # RGBA in one word
    SRGB_BYTES = 1
    FLOATS = 2  # RGBA in four words


class Image(Record):
    """A grid of texels, bottom row first. The levels of a mip map are consecutive images."""

    first_word: i32  # in `texels`
    width: i32
    height: i32
    encoding: i32


class Texture(Record, size=36):
    kind: i32
    mapping: i32
    s_row: vec3  # s = s_row · (u, v, 1)
    t_row: vec3
    filter: i32
    pattern: i32
    wrap_s: i32
    wrap_t: i32
    image: i32
    levels: i32
    premultiplied: i32  # by the opacity that goes with it, so that clear texels count for nothing
    summed_area: i32  # the table's first word in `texels`
    summed_channels: i32
    summed_least: vec4  # a mean is least + unit × the table's mean
    summed_unit: vec4
    bump_step: vec2  # in s and t, for the finite differences of a height
    color0: vec3
    color1: vec3
    octaves: i32
    seed: i32


class LampKind(IntEnum):
    POINT = 0
    SPOT = 1
    DIRECTIONAL = 2


class Lamp(Record, size=36):
    """A light that no ray can hit. Directional lamps come first."""

    kind: i32
    source: i32  # its place in the scene's list of lights
    color: vec3  # times the intensity, on the scale where 1 lights white to 1
    position: vec3
    direction: vec3
    pmf: f32  # directional: of being sampled
    spread: f32  # directional: 1 − cos of half its angle
    attenuation: vec3
    attenuation_cap: f32
    inverse_range: f32
    exponent: f32
    cutoff: f32  # in radians
    cos_cutoff: f32
    falloff: f32
    cos_falloff_start: f32
    smooth_falloff: i32
    flaps_min: vec3
    flaps_max: vec3
    medium: ivec4  # the bodies that it is in; see `media.medium`


class EmitterKind(IntEnum):
    TRIANGLE = 0
    PARALLELOGRAM = 1
    DISK = 2
    SPHERE = 3


class Emitter(Record, size=24):
    """A glowing piece of surface."""

    kind: i32
    object: i32
    origin: vec3  # in world space; in object space if the object moves, or is a cloud
    edge1: vec3
    edge2: vec3
    winding: f32  # 1 if its front faces edge1 × edge2, or out of the sphere; otherwise −1
    radiance: vec3  # 1 if it varies
    two_sided: i32
    varies: i32  # whether a texture or a cut-out changes it over the surface
    tree_slot: i32  # node × LIGHT_TREE_WIDTH + lane; NONE if it is never sampled
    object_intensity: f32  # luminance times area, of all its object's emitters
    medium: ivec4  # as a lamp's


LIGHT_TREE_WIDTH = 8


class LightRow(IntEnum):
    """The rows of a light tree's node; each holds one number for each child."""

    CENTER_X = 0
    CENTER_Y = 1
    CENTER_Z = 2
    RADIUS = 3
    INTENSITY = 4
    AXIS_X = 5
    AXIS_Y = 6
    AXIS_Z = 7
    COS_SPREAD = 8  # of the emitting normals about the axis
    SIN_SPREAD = 9


class Settings(Record):
    """The one record of everything else. All of it is data, so changing it compiles nothing."""

    width: i32
    height: i32
    seed: i32
    planned_samples: i32  # the points of one pattern
    pattern_rows: i32  # of the regular and jittered patterns' cells
    bounces: i32
    roulette_start: i32
    clamp: f32
    exposure: f32  # the camera's physical exposure
    filter_table: i32  # in `tables`; NONE for the box filter
    pattern_table: i32  # in `tables`, for the Poisson-disc pattern

    camera_position: vec3
    world_from_camera: mat3  # its columns point right, up and forward
    camera_travel: vec3  # from time 0 to time 1
    camera_turn_axis: vec3
    camera_turn_angle: f32
    lead: f32  # the depth at which rays start; 0 unless the camera is still and far from everything
    lead_center: vec3  # on the camera's axis, at that depth
    orthographic: i32
    half_view: vec2  # at depth 1, or in metres if orthographic
    view_center: vec2  # likewise
    near: f32
    far: f32
    lens_radius: f32
    inverse_focus_distance: f32  # negative for a pinhole, whose rays spread from the sensor
    diffraction: f32  # the wavelength over a pinhole's diameter
    diffraction_table: i32  # in `tables`: the Airy pattern's radii, in that unit
    shutter: vec2
    inverse_shutter: f32
    camera_medium: ivec4  # as a lamp's
    footprint_scale: f32  # of a pixel; it narrows as samples rise

    environment_color: vec3
    environment_visible: i32
    environment_image: i32
    environment_levels: i32  # of its mip map, which only the classic integrators have
    environment_from_world: mat3
    environment_table: i32  # in `tables`: the rows' CDF, then each row's
    floor_table: i32  # likewise, by the light on the set's floor; or NONE
    environment_columns: i32
    environment_rows: i32
    sun_direction: vec3  # in the world
    sun_spread: f32  # 1 − cos of half its angle
    sun_radiance: vec3
    sun_pmf: f32  # among the environment's samples

    air_volume: i32  # as `Material.volume`
    subsurface_steps: i32

    environment_pmf: f32  # of being the light that is sampled
    local_pmf: f32  # the same for all lights that have a place, together
    directional_count: i32
    lamp_count: i32
    emitter_count: i32
    longest_edge: f32  # near the origin; see `pack.geometry.grading`
    is_indoors: i32  # whether the camera stands within the walls
    up: vec3
    large_bvh: i32  # too large for a core's own cache
    first_point_leaf: i32
    few_objects: i32  # in a scene so small that SIMD lanes test them all; otherwise 0
    quad_groups: i32
    varying_quartets: i32  # a bit for each of `Material` that is not the same at every hit
    only_local_light: i32  # a light tree's child, for a scene that needs no tree
    only_emitter: i32  # that light, if it is an emitter; otherwise 0
