"""The classic illumination models in NumPy and float64, written from their formulas alone.

It reads a scene's keys, and shares no code with the renderer. It knows exact spheres, rectangles,
area lights, and the diffuse, Phong and Cook–Torrance materials, with no textures.
"""

import numpy as np

LIFT = 1e-9


def unit(v):
    v = np.asarray(v, float)
    return v / np.maximum(np.linalg.norm(v, axis=-1, keepdims=True), 1e-300)


def dot(a, b):
    return np.sum(a * b, axis=-1, keepdims=True)


def plus(x):
    return np.maximum(x, 0)


def camera_axes(scene):
    forward = unit(np.subtract(scene.camera.look_at, scene.camera.position))
    right = unit(np.cross(forward, (0, 1, 0)))
    return right, np.cross(right, forward), forward


def camera_rays(scene, shift=(0, 0)):
    """Through the pixels' centres, row by row."""
    width, height = scene.film.width, scene.film.height
    y, x = np.mgrid[:height, :width].reshape(2, -1, 1) + 0.5
    right, up, forward = camera_axes(scene)
    offset = (right * (x + shift[0] - width / 2) + up * (height / 2 - y - shift[1])) * 2 / height
    eye = np.broadcast_to(np.array(scene.camera.position, float), offset.shape)
    if scene.camera.projection == "orthographic":
        return eye + offset * scene.camera.height / 2, np.broadcast_to(forward, offset.shape)
    return eye, unit(forward + offset * np.tan(np.radians(scene.camera.fov / 2)))


def fresnel(cosine, eta):
    """In the form that Cook and Torrance give."""
    g = np.sqrt(eta**2 + cosine**2 - 1)
    ratio = (cosine * (g + cosine) - 1) / (cosine * (g - cosine) + 1)
    return 0.5 * ((g - cosine) / (g + cosine)) ** 2 * (1 + ratio**2)


def terms(m, n, to_light, v):
    """The diffuse and the specular term, for a light of 1."""
    nl, h, color = dot(n, to_light), unit(to_light + v), np.array(m.color)
    if m.type == "diffuse":
        return color * plus(nl), 0 * nl
    diffuse, ks = np.array(m.kd) * color * plus(nl), np.array(m.ks)
    if m.type == "phong":
        r = 2 * nl * n - to_light
        s = plus(dot(n, h) if m.highlight == "blinn" else dot(r, v)) ** m.shininess
        ks = ks + (1 - ks) * (1 - nl) ** 5 if m.fresnel else ks
        return diffuse, ks * s * (color if m.metallic else m.specular_color) * (nl > 0)
    nh, nv, vh, slope = np.maximum(dot(n, h), 1e-9), dot(n, v), dot(v, h), m.roughness**2
    tan2 = 1 / nh**2 - 1
    shape = np.exp(-tan2 / slope) if m.distribution == "beckmann" else (1 + tan2 / slope) ** -2
    d = shape / (np.pi * slope * nh**4)
    g = np.minimum(1, np.minimum(2 * nh * nv / vh, 2 * nh * nl / vh))
    f = fresnel(vh, (1 + np.sqrt(m.f0)) / (1 - np.sqrt(m.f0)))
    return diffuse, np.pi * ks * f * d * g / (4 * nv) * (nl > 0)


def ambient(scene, n):
    total = 0 * n
    for light in scene.lights:
        if light.type != "ambient":
            total = total + light.ambient
        else:
            sky = (1 + dot(n, unit(light.up))) / 2
            ground = light.color if light.ground is None else light.ground
            total = total + light.intensity * (sky * light.color + (1 - sky) * ground)
    return total


def aim_of(light):
    return unit(light.direction or np.subtract(light.look_at, light.position))


def polygon_solid_angle(corners, p):
    """Girard's theorem: the excess of the angles of a spherical polygon."""
    rays = [unit(corner - p) for corner in corners]
    sides = [unit(np.cross(rays[i - 1], rays[i])) for i in range(len(rays))]
    turns = [np.arccos(np.clip(dot(sides[i - 1], sides[i]), -1, 1)) for i in range(len(rays))]
    return 2 * np.pi - sum(turns)


class Shape:
    """A sphere with a radius, or a rectangle or a disk with two half axes."""

    def __init__(self, kind, center, size, material=None, emission=(0, 0, 0), flipped=False):
        self.kind, self.center, self.size = kind, np.array(center, float), size
        self.material, self.emission, self.sign = material, np.array(emission), 1 - 2 * flipped

    def normal(self, p):
        outward = p - self.center if self.kind == "sphere" else np.cross(*self.size) + 0 * p
        return unit(outward) * self.sign

    def distance(self, origin, direction):
        offset = origin - self.center
        if self.kind == "sphere":
            b = dot(offset, direction)
            square = b * b - dot(offset, offset) + self.size**2
            near, far = -b - np.sqrt(plus(square)), -b + np.sqrt(plus(square))
            t, inside = np.where(near > 0, near, far), square > 0
        else:
            n = np.cross(*self.size)
            t = -dot(offset, n) / (dot(direction, n) + 1e-300)
            t = np.clip(t, -1e9, 1e9)
            x, y = (np.abs(dot(offset + t * direction, axis) / (axis @ axis)) for axis in self.size)
            inside = (np.hypot(x, y) if self.kind == "disk" else np.maximum(x, y)) <= 1
        return np.where(inside & (t > 0), t, np.inf)[:, 0]

    def solid_angle(self, p):
        d = np.linalg.norm(p - self.center, axis=-1, keepdims=True)
        if self.kind == "sphere":
            return 2 * np.pi * (1 - np.cos(np.arcsin(np.minimum(self.size / d, 1))))
        tilt, (a, b) = plus(dot(self.normal(p), unit(p - self.center))), self.size
        if self.kind == "disk":
            return 2 * np.pi * (1 - np.cos(np.arctan(np.linalg.norm(a) / d))) * tilt
        return polygon_solid_angle(np.add(self.center, [a + b, b - a, -a - b, a - b]), p) * (
            tilt > 0
        )


def shape_of_light(light):
    glow = np.multiply(light.color, light.intensity)
    if light.type == "sphere":
        return Shape("sphere", light.position, light.radius, emission=glow)
    level = unit(np.cross((0, 1, 0), aim_of(light)))
    a, b = (light.radius,) * 2 if light.type == "disk" else np.divide(light.size, 2)
    axes = (a * level, b * np.cross(aim_of(light), level))
    return Shape(light.type, light.position, axes, emission=glow)


def shape_of_object(scene, item):
    m = scene.materials[item.material]
    if item.type == "sphere":
        return Shape("sphere", item.center, item.radius, m, m.emission, item.flip_normals)
    x, y, _, center = item.world_from_object()[:3].T
    return Shape(item.type, center, (x, y), m, m.emission)


def lamp_at(light, p):
    """L, the distance, and attenuation times spot."""
    if light.type == "directional":
        return -unit(light.direction) + 0 * p, np.full((len(p), 1), 1e9), 1
    d = np.linalg.norm(light.position - p, axis=-1, keepdims=True)
    to_light, (a0, a1, a2) = (light.position - p) / d, light.attenuation
    f = np.minimum(1 / (a0 + a1 * d + a2 * d * d), 1 if light.clamp_attenuation else np.inf)
    if light.type == "spot":
        cosine = dot(-to_light, aim_of(light))
        beta = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
        f = f * plus(cosine) ** light.exponent * (beta < light.cutoff)
        if light.falloff:
            f = f * np.clip((light.cutoff - beta) / light.falloff, 0, 1)
        if light.flaps:
            f = f * ((p >= light.flaps.min) & (p <= light.flaps.max)).all(axis=1, keepdims=True)
    return to_light, d, f


def transmittance(m):
    if m is None or m.type != "phong":
        return np.zeros(3)
    return np.multiply(m.kt, m.color if m.transparency == "filtered" else 1)


class Tracer:
    def __init__(self, scene):
        self.scene = scene
        self.shapes = [shape_of_object(scene, item) for item in scene.objects]
        self.lights = [(None, s, s.emission, s.emission) for s in self.shapes if s.emission.any()]
        for light in scene.lights:
            if light.type != "ambient":
                shape = (
                    shape_of_light(light) if light.type in ("sphere", "disk", "rectangle") else None
                )
                self.shapes += [shape] if shape else []
                colors = np.multiply([light.color, light.specular or light.color], light.intensity)
                self.lights.append((light, shape, *colors))

    def picture(self, shift=(0, 0)):
        render, film = self.scene.render, self.scene.film
        levels = min(render.bounces, 1) if render.integrator == "raycast" else render.bounces
        colors = self.trace(*camera_rays(self.scene, shift), levels, from_camera=True)
        return colors.reshape(film.height, film.width, 3)

    def nearest(self, origin, direction):
        distances = np.array([shape.distance(origin, direction) for shape in self.shapes])
        return np.where(np.isinf(distances.min(0)), -1, distances.argmin(0)), distances.min(0)

    def visibility(self, p, to_light, distance, own):
        passed = np.ones_like(p)
        for shape in self.shapes:
            start, left = p, distance[:, 0]
            for _ in range(2 * (shape is not own)):  # a sphere is crossed twice
                t = np.minimum(shape.distance(start, to_light), 1e12) + LIFT
                passed[t < left] *= transmittance(shape.material)
                start, left = start + t[:, None] * to_light, left - t
        return passed

    def local(self, shape, p, n, v):
        m = shape.material
        color = np.multiply(getattr(m, "ka", 1), m.color) * ambient(self.scene, n)
        for light, source, diffuse_color, specular_color in self.lights:
            if source is shape:
                continue
            if source:
                d = np.linalg.norm(source.center - p, axis=-1, keepdims=True)
                to_light, f = (source.center - p) / d, source.solid_angle(p) / np.pi
            else:
                to_light, d, f = lamp_at(light, p)
            if self.scene.render.shadows == "rays":
                f = f * self.visibility(p + LIFT * n, to_light, d, source)
            diffuse, specular = terms(m, n, to_light, v)
            color = color + f * (diffuse * diffuse_color + specular * specular_color)
        return color

    def shade(self, shape, p, v, levels, from_camera):
        m, n = shape.material, shape.normal(p)
        front = dot(n, v) > 0
        n, color = np.where(front, n, -n), shape.emission * front
        if m is None or levels == 0:
            return color
        is_distant = from_camera and self.scene.render.viewer == "distant"
        color = color + self.local(shape, p, n, -camera_axes(self.scene)[2] if is_distant else v)
        if m.type != "phong":
            return color
        c, kt, t = dot(n, v), transmittance(m) + 0 * p, -v
        kr = m.kr + 0 * p
        if m.transparency == "refract":
            eta = np.where(front, 1 / m.ior, m.ior)
            root = 1 - eta**2 * (1 - c**2)
            t = (eta * c - np.sqrt(plus(root))) * n - eta * v
            kr, kt = kr + kt * (root < 0), kt * (root >= 0)
        color = color + self.weighted(kr, p + LIFT * n, 2 * c * n - v, levels - 1)
        if m.transparency == "interpolated":
            color = color * (1 - kt)
        return color + self.weighted(kt, p - LIFT * n, t, levels - 1)

    def weighted(self, weight, origin, direction, levels):
        color, live = np.zeros_like(origin), weight.any(axis=1)
        if levels > 0 and live.any():
            color[live] = weight[live] * self.trace(origin[live], unit(direction[live]), levels)
        return color

    def trace(self, origin, direction, levels, from_camera=False):
        which, t = self.nearest(origin, direction)
        color = np.zeros_like(direction) + (self.scene.environment.color or 0)
        for index in np.unique(which[which >= 0]):
            here = which == index
            p = origin[here] + t[here, None] * direction[here]
            color[here] = self.shade(self.shapes[index], p, -direction[here], levels, from_camera)
            if from_camera and (cue := self.scene.depth_cue):
                z = dot(p - self.scene.camera.position, camera_axes(self.scene)[2])
                s = np.interp(z, (cue.front, cue.back), (cue.front_scale, cue.back_scale))
                color[here] = s * color[here] + (1 - s) * cue.color
        return color


def assert_matches(image, picture):
    """To 1e-4. `picture` takes a shift in pixels; where a tiny one changes it, there is an edge."""
    truth = picture((0, 0))
    shifts = [(x, y) for x in (-1e-3, 1e-3) for y in (-1e-3, 1e-3)]
    change = np.max([np.abs(picture(shift) - truth) for shift in shifts], axis=(0, 3))
    steady = change < 5e-3 * (1 + truth.max(axis=2))
    assert steady.mean() > 0.96 and np.ptp(truth) > 0.05
    np.testing.assert_allclose(image[steady], truth[steady], rtol=1e-4, atol=1e-4)
