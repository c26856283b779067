"""The `compare` command."""


def compare() -> None:
    """compare"""
