"""The tables of native/fans.h. Every backend colours single edges on the CPU."""

import numpy as np

from .array_types import Array
from .native import launch_on_host


class Painter:
    def __init__(self, ends: Array, degree: Array, color: Array, palette: int, is_bipartite: bool) -> None:
        vertices = len(degree)
        slots = np.int64(1) << np.frexp(np.maximum(np.minimum(2 * degree, palette) - 1, 0))[1]
        words = np.minimum(2 * degree, palette - 1) // 64 + 1
        starts = np.r_[0, slots.cumsum()], np.r_[0, words.cumsum()]
        tables = np.full(2 * starts[0][-1], -1, np.int32), np.zeros(starts[1][-1], np.int64)
        lowest, *scratch = (
            np.zeros(size, np.int32) for size in (vertices, palette + 1, vertices, palette, vertices)
        )
        self._arguments = ends, palette, int(is_bipartite), *starts, *tables, lowest, color, *scratch

    def insert(self, listed: Array) -> None:
        launch_on_host("insert_edges", len(listed), listed, *self._arguments)
