"""The types and constants that kernel code is written with."""

from typing import TYPE_CHECKING

import taichi as ti

if TYPE_CHECKING:  # to a type checker these are opaque, like all that comes from Taichi
    from taichi import Ref, f32, i32, ivec2, ivec3, ivec4, mat3, u1, u32, uvec4, vec2, vec3, vec4
else:
    f32, i32, u32, u1 = ti.f32, ti.i32, ti.u32, ti.u1
    vec2, vec3, vec4 = (ti.types.vector(size, f32) for size in (2, 3, 4))
    ivec2, ivec3, ivec4 = (ti.types.vector(size, i32) for size in (2, 3, 4))
    uvec4 = ti.types.vector(4, u32)
    mat3 = ti.types.matrix(3, 3, f32)
    Ref = ti.template()
    """A parameter passed as it is: a variable by reference, or an object of compile time."""

PI = 3.141592653589793
FAR = 1e30
"""Stands for infinity, which GPU compilers may assume never occurs."""
TINY = 1e-30
"""Guards a division."""
BELOW_ONE = 1 - 2**-24
