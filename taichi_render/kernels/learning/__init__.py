"""What a path tracer learns of a scene's light: where to aim, which paths repay their time, and
what deep light amounts to.

Training paths add to integer tallies, whose sums do not depend on the order of the threads. The
host turns those into the tables that later paths read: see `runtime.learning`.
"""
