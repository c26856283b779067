"""The `preview` command."""


def preview() -> None:
    """preview"""
