"""From the tallies of the guide's cells to the histograms that paths sample."""

import taichi as ti

from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.types import Ref, f32, i32, u1
from taichi_render.kernels.learning.tables import (
    BINS,
    LEARNING_BUFFERS,
    RINGS,
    SECTORS,
    SIBLINGS,
    TALLY_UNIT,
    GuideRow,
    GuideTally,
    read_tally,
)

_FEWEST_VISITS = 32
"""Of a cell with its siblings."""
_PRIOR_VISITS = 1000
"""What its siblings have found counts for a cell as so many visits of its own, at most."""
_LEAST_EVEN = 0.15
"""The part of a histogram that stays even, for the light that training has not met."""
_VISITS_TO_TRUST = 200
"""With so many, half of the rest is even too."""
_VISITS_TO_BLUR = 2000
"""With fewer, a histogram is blurred twice."""


@ti.func
def _pooled(scene: Ref, cell: i32, tally: i32, of_own: f32, of_family: f32) -> f32:
    """A cell's tally, and that of all its family, each with a weight."""
    pooled, eldest = 0.0, cell & -SIBLINGS
    for sibling in range(eldest, eldest + SIBLINGS):
        weight = of_family + ti.select(sibling == cell, of_own, 0.0)
        pooled += weight * read_tally(scene, 2 * (sibling * GuideTally.SIZE + tally))
    return pooled * TALLY_UNIT


@ti.func
def _blur_line(bins: Ref, first: i32, step: i32, count: i32, is_ring: u1) -> None:
    """By weights of 1, 3 and 1."""
    start, end = bins[first], bins[first + (count - 1) * step]
    before, beyond = ti.select(is_ring, end, start), ti.select(is_ring, start, end)
    for place in range(count):
        own, after = bins[first + place * step], beyond
        if place < count - 1:
            after = bins[first + (place + 1) * step]
        bins[first + place * step], before = before + 3.0 * own + after, own


@ti.func
def _make_cdf(bins: Ref, first: i32, visits: f32) -> None:
    """Sampling by the root of the squared contribution gives the least variance."""
    total, below = 0.0, 0.0
    for place in range(first, first + BINS):
        total += ti.sqrt(bins[place])
    learned = (1 - _LEAST_EVEN) * visits / (visits + _VISITS_TO_TRUST)
    for place in range(first, first + BINS):
        below += ti.sqrt(bins[place]) * (learned / total) + (1.0 - learned) / BINS
        bins[place] = below
    bins[first + BINS - 1] = 1.0


@job(LEARNING_BUFFERS, brightness=f32)
@ti.func
def study_cell(scene: Ref, cell: i32) -> None:
    together = _pooled(scene, cell, GuideTally.VISITS, 0.0, 1.0)
    if together >= _FEWEST_VISITS:
        prior, row = ti.min(_PRIOR_VISITS / together, 1.0), cell * GuideRow.SIZE
        visits, first = _pooled(scene, cell, GuideTally.VISITS, 1.0, prior), row + GuideRow.CDF + 1
        # As if one more path had found light of the usual brightness, in case none has been lucky.
        squares = _pooled(scene, cell, GuideTally.SQUARED_RADIANCE, 1.0, prior) + 1.0
        rms = scene.launch.brightness * ti.sqrt(squares / visits)
        scene.learned[row + GuideRow.RMS_RADIANCE], scene.learned[row + GuideRow.IS_GUIDED] = (
            rms,
            1.0,
        )
        for place in range(BINS):
            scene.learned[first + place] = _pooled(scene, cell, place, 1.0, prior) + TALLY_UNIT
        for _ in range(ti.select(visits < _VISITS_TO_BLUR, 2, 1)):
            for ring in range(RINGS):
                _blur_line(scene.learned, first + ring * SECTORS, 1, SECTORS, True)
            for sector in range(SECTORS):
                _blur_line(scene.learned, first + sector, SECTORS, RINGS, False)
        _make_cdf(scene.learned, first, visits)
