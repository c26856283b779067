"""One reader for each file format, each giving a `Scene`. Nothing here imports Taichi."""
