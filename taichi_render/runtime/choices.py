"""Named choices. The command line imports them without waiting for NumPy."""

from typing import Literal

BackendName = Literal["auto", "cuda", "vulkan", "metal", "cpu"]

CHECKPOINT_SECONDS = 60.0
FRAMES_PER_SECOND = 24.0
MOST_THREADS = 1024

GpuKernel = Literal["wavefront", "single"]
SimdMode = Literal["auto", "on", "off"]
