"""The tables of native/fans.h and kempe.h. Every backend colours single edges on the CPU."""

import numpy as np

from ..array_types import Array
from .native import launch_on_host
from .reference.kempe import ColorClasses


class EdgeColorer:
    def __init__(self, ends: Array, degree: Array, color: Array, palette: int, is_bipartite: bool) -> None:
        vertices = len(degree)
        slots = np.int64(1) << np.frexp(np.maximum(np.minimum(2 * degree, palette) - 1, 0))[1]
        words = np.minimum(2 * degree, palette - 1) // 64 + 1
        starts = np.r_[0, slots.cumsum()], np.r_[0, words.cumsum()]
        tables = np.full(2 * starts[0][-1], -1, np.int32), np.zeros(starts[1][-1], np.int64)
        self._tables = ends, palette, *starts, *tables, np.zeros(vertices, np.int32), color
        self._degree, self._is_bipartite = degree, is_bipartite
        self._fan, self._place = np.zeros(palette + 1, np.int32), np.zeros(palette, np.int32)
        self._path, self._next_wish = np.zeros(vertices, np.int32), np.zeros(vertices, np.int32)

    def insert(self, listed: Array) -> None:
        scratch = self._fan, self._path, self._place, self._next_wish
        launch_on_host("insert_edges", len(listed), listed, int(self._is_bipartite), *scratch, *self._tables)

    def uncolor(self, listed: Array) -> None:
        launch_on_host("uncolor_edges", len(listed), listed, *self._tables)

    def fit(self, pending: Array, state: Array, *, limit: int, until: int) -> None:
        launch_on_host("fit_edges", limit, until, pending, state, self._degree, self._path, *self._tables)

    def transfer(self, transfers: Array, classes: ColorClasses) -> None:
        launch_on_host("transfer_edges", len(transfers), transfers, *classes, self._path, *self._tables)
