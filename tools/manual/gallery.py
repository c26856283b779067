"""Remakes each picture that a page shows, by the command on that page that names it with -o,
or by the program that saves it."""

import argparse
import contextlib
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from manual.pages import DOCS, Block, blocks_of, links_of, outputs_of, pages, run

IMAGES = DOCS / "images"
ILLUSTRATED = (DOCS / "gallery.md", DOCS / "tutorial.md")


def pictures_of(page: Path) -> set[str]:
    return {Path(link).name for link in links_of(page) if link.startswith("images/")}


def commands_for(page: Path, pictures: set[str]) -> list[list[str]]:
    """Those that make these pictures, and those that make the files which they read."""
    wanted, needed = set(pictures), list[list[str]]()
    for command in reversed([each for block in blocks_of(page) for each in block.commands()]):
        if wanted.intersection(outputs_of(command)):
            needed.append(command)
            wanted.update(command)
    return needed


def programs_for(picture: str) -> list[Block]:
    """On any page."""
    programs = (block for page in pages() for block in blocks_of(page) if block.is_program)
    return [program for program in programs if f'"{picture}"' in program.text]


def remake(page: Path, pictures: set[str]) -> None:
    needed = commands_for(page, pictures)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in pictures:
            for program in programs_for(name):
                Path(program.file).write_text(program.text, encoding="utf-8")
                subprocess.run([sys.executable, program.file], check=True)
                shutil.copyfile(name, IMAGES / name)
        for block in blocks_of(page):
            if block.file:
                block.add_to_file()
            for command in filter(needed.__contains__, block.commands()):
                print("taichi-render", shlex.join(command), flush=True)
                run(command)
                for name in pictures.intersection(outputs_of(command)):
                    shutil.copyfile(name, IMAGES / name)


def main() -> None:
    known = {Path(name).stem for page in ILLUSTRATED for name in pictures_of(page)}
    parser = argparse.ArgumentParser(prog="tools/gallery", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(sorted(known)))
    names = set(parser.parse_args().names) or known
    if unknown := names - known:
        parser.error(f"no page shows {', '.join(sorted(unknown))}; --help lists the pictures")
    for page in ILLUSTRATED:
        remake(page, {name for name in pictures_of(page) if Path(name).stem in names})


if __name__ == "__main__":
    main()
