"""The `merge` command."""


def merge() -> None:
    """merge"""
