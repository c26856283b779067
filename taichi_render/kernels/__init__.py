"""All per-ray work, in Taichi. This package owns the array layouts and imports nothing above it.

Conventions, for every module here:

- Directions are unit vectors. At a surface `wo` points back along the arriving ray and `wi` along
  the next one; both point away from the surface.
- A material works in the local frame whose +z is the shading normal on `wo`'s side.
- A material's value includes the cosine of `wi`. A pdf is per unit solid angle.
- Random numbers are passed in, as `u`.
"""
