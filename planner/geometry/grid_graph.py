"""A sparse graph over the cells of a floor. Narrow places keep every cell, and open floor only a coarse lattice."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from pilotage.geometry import Floats
from planner.arrays import Bools, Ints

_STEPS = [(up, right) for up in (-1, 0, 1) for right in (-1, 0, 1) if up or right]


class GridGraph(NamedTuple):
    cells: tuple[Ints, Ints]
    """The row and column of each node."""
    node_at: NDArray[np.int32]
    """By row and column; -1 where there is none."""
    lengths: sparse.csr_array
    """Of the edges, in cells."""

    def priced(self, per_cell: Floats) -> sparse.csr_array:
        """With each edge's length times the mean price at its two nodes."""
        edges = self.lengths
        prices = (np.repeat(per_cell, np.diff(edges.indptr)) + per_cell[edges.indices]) / 2
        return sparse.csr_array((edges.data * prices, edges.indices, edges.indptr), shape=edges.shape)


def grid_graph(*layers: tuple[Bools, int]) -> GridGraph:
    """Each layer is some cells and a stride. It joins each of its cells to the eight that are one stride away."""
    rows, columns = np.nonzero(np.logical_or.reduce([usable for usable, _ in layers]))
    height, width = layers[0][0].shape
    node_at = np.full((height, width), -1, np.int32)
    node_at[rows, columns] = np.arange(len(rows))
    heads, lengths = [], []
    for usable, stride in layers:
        for up, right in _STEPS:
            there = rows + up * stride, columns + right * stride
            is_inside = (there[0] >= 0) & (there[0] < height) & (there[1] >= 0) & (there[1] < width)
            there = there[0] * is_inside, there[1] * is_inside
            heads.append(np.where(is_inside & usable[rows, columns] & usable[there], node_at[there], -1))
            lengths.append(math.hypot(up, right) * stride)
    table = np.column_stack(heads)
    joined = table >= 0
    starts = np.concatenate([[0], np.cumsum(joined.sum(1))]).astype(np.int32)
    parts = np.broadcast_to(lengths, table.shape)[joined], table[joined], starts
    return GridGraph((rows, columns), node_at, sparse.csr_array(parts, shape=(len(rows), len(rows))))


def thinned_layers(spare: NDArray[np.float32], stride: int, wanted: Bools) -> list[tuple[Bools, int]]:
    """`spare` is how many cells of room each cell has beyond the least. All cells near the `wanted` ones are kept."""
    if stride == 1:
        return [(spare >= 0, 1)]
    lattice = np.zeros(spare.shape, bool)
    # No point of a lattice edge is further than this from one of its ends.
    lattice[::stride, ::stride] = spare[::stride, ::stride] >= stride / math.sqrt(2)
    # A passage that the lattice might miss shows as a low ridge of the distance transform.
    inner, on_ridge = spare[2:-2, 2:-2], np.zeros(spare.shape, bool)
    for before, after in ((spare[:-4, 2:-2], spare[4:, 2:-2]), (spare[2:-2, :-4], spare[2:-2, 4:])):
        on_ridge[2:-2, 2:-2] |= (inner > before) & (inner > after)
    narrow = on_ridge & (spare >= 0) & (spare < 1.5 * stride)
    return [((spare >= 0) & ndimage.maximum_filter(narrow | wanted, 4 * stride + 1), 1), (lattice, stride)]


def band_joining(usable: Bools, wanted: Bools, most_cells: int) -> Bools:
    """About this many of the usable cells: those nearest to a breadth-first tree that joins the wanted ones.

    No cell on the border may be usable.
    """
    offsets = np.array(sorted(_STEPS, key=lambda step: math.hypot(*step))) @ (usable.shape[1], 1)
    unseen, came_by = usable.flatten(), np.full(usable.size, -1, np.int8)
    off_tree = np.ones(usable.size, np.uint8)
    for cell in np.flatnonzero(usable & wanted).tolist():
        front, unseen[cell] = np.array([cell] * int(unseen[cell]), np.int64), False
        while len(front):
            reached = []
            for way, offset in enumerate(offsets):
                new = (front + offset)[unseen[front + offset]]
                unseen[new], came_by[new] = False, way
                reached.append(new)
            front = np.concatenate(reached)
        back = cell
        while off_tree[back]:
            off_tree[back] = 0
            back -= offsets[came_by[back]] if came_by[back] >= 0 else 0
    apart = cv2.distanceTransform(off_tree.reshape(usable.shape), cv2.DIST_L2, cv2.DIST_MASK_5)
    of_usable = apart[usable]
    last = min(most_cells, len(of_usable)) - 1
    return np.asarray(usable & (apart <= np.partition(of_usable, last)[last]))
