"""Checking GPU kernels with no GPU."""
