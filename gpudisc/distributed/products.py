"""The walk's products on a cluster. A worker's vectors hold its own shards' columns, on its host."""

import numpy as np

from ..backends.array_types import Array, Float32s, Float64s, Int32s, Int64s, Signs
from ..backends.interface import Backend
from ..backends.memory import move
from ..engine.refinement.two_way.products import Products
from .columns import ShardedColumns


class ShardedProducts(Products):
    def __init__(self, device: Backend, columns: ShardedColumns) -> None:
        super().__init__(device, columns)
        self._communicator, self._spans = columns.communicator, list(columns.spans(0, columns.shape[1]))
        self._edges = np.cumsum([span.columns.shape[1] for span in self._spans])[:-1]

    def lots(self, key: int) -> Int32s:
        lots, n = [np.zeros(0, np.int32)], self.columns.shape[1]
        for span in self._spans:
            if width := span.columns.shape[1]:
                own = move(self.backend.shuffle_columns(width, key ^ span.first), np)
                lots.append((own.astype(np.int64) * n // width).astype(np.int32))
        return np.concatenate(lots)

    def row_sums(self, vector: Float64s) -> Int64s:
        device, pieces = self.backend, zip(self._spans, np.split(vector, self._edges), strict=True)
        sums = [device.add_columns(span.columns, device.xp.asarray(piece)) for span, piece in pieces]
        return self._communicator.combine(move(sum(sums), np))

    def column_sums(self, factor: Float32s, squared: bool) -> Int64s:
        there = self.backend.xp.asarray(factor)
        return np.concatenate(
            [move(self.backend.add_rows(span.columns, there, squared), np) for span in self._spans]
        )

    def largest(self, vector: Float64s) -> Array:
        return self._communicator.combine(abs(vector).max(initial=0.0, keepdims=True), np.maximum)[0]

    def total(self, vector: Int64s) -> Array:
        return self._communicator.combine(vector.sum(keepdims=True))[0]

    def vector_of(self, signs: Signs) -> Float64s:
        return np.concatenate([signs[span.places] for span in self._spans], dtype=np.float64)

    def signs_of(self, vector: Signs) -> Signs:
        signs = np.ones(self.columns.shape[1], np.int8)
        for span, own in zip(self._spans, np.split(vector, self._edges), strict=True):
            signs[span.places] = own
        return signs
