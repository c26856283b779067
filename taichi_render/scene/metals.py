"""Complex indices of refraction of named metals: (eta, k), each for linear red, green and blue."""

from taichi_render.scene.values import Triple

METALS: dict[str, tuple[Triple, Triple]] = {
    "aluminium": ((1.657, 0.880, 0.521), (9.224, 6.270, 4.837)),
    "brass": ((0.444, 0.527, 1.094), (3.695, 2.765, 1.829)),
    "chromium": ((4.370, 2.917, 1.655), (5.206, 4.231, 3.755)),
    "copper": ((0.200, 0.924, 1.102), (3.913, 2.453, 2.142)),
    "gold": ((0.143, 0.375, 1.442), (3.983, 2.386, 1.603)),
    "iron": ((2.911, 2.950, 2.585), (3.089, 2.932, 2.767)),
    "nickel": ((2.367, 1.663, 1.467), (4.499, 3.050, 2.345)),
    "platinum": ((2.376, 2.085, 1.845), (4.266, 3.715, 3.137)),
    "silver": ((0.155, 0.117, 0.138), (4.828, 3.122, 2.147)),
    "titanium": ((2.741, 2.542, 2.267), (3.814, 3.435, 3.039)),
    "tungsten": ((4.371, 3.300, 2.998), (3.501, 2.605, 2.273)),
}
METALS["aluminum"] = METALS["aluminium"]
