"""Ray casting, Whitted's ray tracing and distributed ray tracing, with the textbook's formulas.

In the order of reading:

- `tree`: the loop over a pixel's tree of rays
- `branches`: the mirror and transmitted rays that a surface adds to that tree
- `illumination`: the sum over the lights
- `reflection`: one light's diffuse and specular terms
- `lights`: the direction and the strength of each light
- `shadows`, `shadow_maps`: whether it gets there
- `polygons`: flat and Gouraud shading, and interpolation on the screen
- `environment`: what a ray sees when it misses
- `tables`, `interactions`, `pending`, `journal`: the data that they work on

Here N, L and V are `normal`, `to_light` and `to_viewer`, in world space.
"""
