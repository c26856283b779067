"""NumPy on finished pictures: files, tone maps, compositing, halftones and denoising.

Nothing here imports Taichi or the scene classes, so the picture commands start at once.
Arrays are (height, width, channels) with row 0 on top. Unless a function says otherwise, colours
are linear, with the primaries of sRGB, and premultiplied by their alpha.
"""
