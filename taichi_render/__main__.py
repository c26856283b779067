"""`python -m taichi_render`."""

from taichi_render.cli import main

if __name__ == "__main__":
    main()
