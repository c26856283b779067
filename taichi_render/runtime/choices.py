"""Named choices. The command line imports them without waiting for NumPy."""

from typing import Literal

BackendName = Literal["auto", "cuda", "vulkan", "metal", "cpu"]
