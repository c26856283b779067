"""From a `Scene` to the flat arrays and feature flags that kernels read."""
