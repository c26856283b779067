"""Sizes above which input is refused before memory is taken for it."""

MAX_PICTURE_SIDE = 32_768
MAX_PICTURE_PIXELS = 16_384 * 16_384
MAX_TRIANGLES = 100_000_000
MAX_POINTS = 100_000_000
MAX_INSTANCES = 10_000_000
MAX_EMITTERS = 20_000_000
MAX_GRID_VALUES = 1 << 30
MAX_NESTING = 200
MAX_UNPACKED_BYTES = 1 << 32
# An archive that unpacks to more than this small size may grow by the ratio at most.
SMALL_UNPACKED_BYTES = 1 << 26
MAX_PACKING_RATIO = 200
MAX_BOUNCES = 1024
MAX_SPP = 1 << 24
# Squares and products of coordinates must stay within float32.
MAX_COORDINATE = 1e12
# ... and so must a coordinate divided by a size.
MIN_POSITIVE = 1e-20
