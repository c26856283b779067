"""Benchmarks. Each module has a `run(options)` that prints one table."""
