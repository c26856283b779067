"""One level of a binary tree, split by the binned surface area heuristic (Wald 2007). CPU only."""

from typing import TYPE_CHECKING

import taichi as ti

from taichi_render.kernels.lang.scope import own_kernel
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import FAR, Ref, f32, i32, vec4
from taichi_render.kernels.lang.vectors import maximum, minimum

BINS = 32
WORKERS = 16
"""Independent shares of a level's nodes, each with bins of its own."""

# A box is two vectors. The fourth lane of a primitive's low corner is its weight: how many lanes
# of a leaf it takes.
LOW, HIGH = 0, 1
if TYPE_CHECKING:
    from taichi import Boxes, Floats, Integers
else:
    Boxes, Integers, Floats = (ti.types.ndarray(kind, 1) for kind in (vec4, i32, f32))

# Splitting what already fits one leaf must shrink the area by this much to pay for its node.
WORTHWHILE_SHARE = 0.7


class Split(Struct):
    axis: i32  # negative: none was found
    last_left_bin: i32
    cost: f32


@ti.func
def half_area(low: vec4, high: vec4) -> f32:
    size = high - low
    return size.x * size.y + size.y * size.z + size.z * size.x


@ti.func
def bounds_of(boxes: Ref, start: i32, stop: i32, out: Ref, slot: i32) -> None:
    low, high = vec4(FAR), vec4(-FAR)
    for i in range(start, stop):
        low = minimum(low, boxes[2 * i + LOW])
        high = maximum(high, boxes[2 * i + HIGH])
    out[2 * slot + LOW] = low
    out[2 * slot + HIGH] = high


@ti.func
def cheapest_split(
    bins: Ref, weights: Ref, right_costs: Ref, first_bin: i32, bin_count: i32, leaf_width: i32
) -> Split:
    """Sweep the bins of each axis from both ends. A side costs its area times its leaves."""
    best = Split(-1, 0, FAR)
    for sweep in range(6):
        axis, from_left = sweep >> 1, sweep & 1
        low, high, weight = vec4(FAR), vec4(-FAR), 0.0
        for step in range(bin_count - 1):
            number = ti.select(from_left, step, bin_count - 1 - step)
            slot = first_bin + axis * BINS + number
            low = minimum(low, bins[2 * slot + LOW])
            high = maximum(high, bins[2 * slot + HIGH])
            weight += weights[slot]
            cost = ti.select(weight > 0.0, half_area(low, high) * ti.ceil(weight / leaf_width), FAR)
            if not from_left:
                right_costs[slot] = cost
            elif cost + right_costs[slot + 1] < best.cost:
                best = Split(axis, number, cost + right_costs[slot + 1])
    return best


@own_kernel
def split_level(
    boxes: Boxes, order: Integers, starts: Integers, stops: Integers, middles: Integers,
    child_boxes: Boxes, bins: Boxes, weights: Floats, right_costs: Floats,
    leaf_width: i32, halve: i32,
) -> None:  # fmt: skip
    """Partition each range of `boxes` and `order` at `middles`; a leaf's middle is its start.

    `halve` gives up on the heuristic, to bound the depth.
    """
    ti.loop_config(block_dim=1)
    for worker in range(WORKERS):
        first_bin = worker * 3 * BINS
        share = (starts.shape[0] + WORKERS - 1) // WORKERS
        for node in range(worker * share, ti.min((worker + 1) * share, starts.shape[0])):
            start, stop = starts[node], stops[node]
            low, high, weight = vec4(FAR), vec4(-FAR), 0.0
            center_low, center_high = vec4(FAR), vec4(-FAR)
            for i in range(start, stop):
                box_low, box_high = boxes[2 * i + LOW], boxes[2 * i + HIGH]
                low, high = minimum(low, box_low), maximum(high, box_high)
                center_low = minimum(center_low, box_low + box_high)
                center_high = maximum(center_high, box_low + box_high)
                weight += box_low.w

            bin_count = ti.min(BINS, 4 + (stop - start) // 2)
            scale = (bin_count * 0.9999) / maximum(center_high - center_low, 1e-30)
            for axis in range(3):
                for slot in range(first_bin + axis * BINS, first_bin + axis * BINS + bin_count):
                    bins[2 * slot + LOW] = vec4(FAR)
                    bins[2 * slot + HIGH] = vec4(-FAR)
                    weights[slot] = 0.0
            for i in range(start, stop):
                box_low, box_high = boxes[2 * i + LOW], boxes[2 * i + HIGH]
                place = (box_low + box_high - center_low) * scale
                for axis in ti.static(range(3)):
                    slot = first_bin + axis * BINS + int(place[axis])
                    bins[2 * slot + LOW] = minimum(bins[2 * slot + LOW], box_low)
                    bins[2 * slot + HIGH] = maximum(bins[2 * slot + HIGH], box_high)
                    weights[slot] = weights[slot] + box_low.w  # += would be atomic
            split = cheapest_split(bins, weights, right_costs, first_bin, bin_count, leaf_width)

            middle = start
            use_split = split.axis >= 0 and not halve
            must_split = weight > leaf_width and stop - start > 1
            if use_split and (must_split or split.cost < WORTHWHILE_SHARE * half_area(low, high)):
                for i in range(start, stop):
                    box_low, box_high = boxes[2 * i + LOW], boxes[2 * i + HIGH]
                    place = (box_low + box_high - center_low) * scale
                    # To avoid a branch, always swap, and advance `middle` only for a left box.
                    primitive = order[i]
                    order[i] = order[middle]
                    boxes[2 * i + LOW] = boxes[2 * middle + LOW]
                    boxes[2 * i + HIGH] = boxes[2 * middle + HIGH]
                    order[middle] = primitive
                    boxes[2 * middle + LOW] = box_low
                    boxes[2 * middle + HIGH] = box_high
                    middle += ti.select(int(place[split.axis]) <= split.last_left_bin, 1, 0)
            elif must_split:
                middle = (start + stop) // 2
            middles[node] = middle
            bounds_of(boxes, start, middle, child_boxes, 2 * node)
            bounds_of(boxes, middle, stop, child_boxes, 2 * node + 1)
