"""The walk's products on a cluster. A worker's vectors hold its local shards' columns, on its host."""

import numpy as np

from ..backends.array_types import Array, Float32s, Float64s, Int32s, Int64s, Signs
from ..backends.arrays import quantum_share
from ..backends.interface import Backend
from ..backends.memory import move
from ..engine.refinement.two_way.products import Products
from .columns import ShardedColumns


class ShardedProducts(Products):
    """The walk's products on a cluster. Vectors cover the local columns, and sums cover all workers."""

    def __init__(self, device: Backend, host: Backend, columns: ShardedColumns, *, keeps_sum: bool) -> None:
        one_class = np.broadcast_to(np.int64(0), columns.shape[1])
        super().__init__(device, columns, classes=one_class if keeps_sum else None)
        self._host = host
        self._sharded = columns
        self._communicator = columns.communicator
        self._spans = list(columns.spans(0, columns.shape[1]))
        self._cuts = np.cumsum([span.columns.shape[1] for span in self._spans])[:-1]

    def random_ranks(self, key: int) -> Int32s:
        ranks, n = [np.zeros(0, np.int32)], self.columns.shape[1]
        for span in self._spans:
            if width := span.columns.shape[1]:
                local = move(self.backend.shuffle_columns(width, key ^ span.first), np)
                ranks.append((local.astype(np.int64) * n // width).astype(np.int32))
        return np.concatenate(ranks)

    def row_sums(self, vector: Float64s) -> Int64s:
        return self._sharded.row_sums(self.backend, np.split(vector, self._cuts))

    def column_sums(self, factor: Float32s, squared: bool) -> Int64s:
        on_device = self.backend.xp.asarray(factor)
        sums = [self.backend.add_rows(span.columns, on_device, squared) for span in self._spans]
        return np.concatenate([move(each, np) for each in sums])

    def class_totals(self, vector: Int64s) -> Array:
        return np.full(len(vector), self._communicator.combine(vector.sum(keepdims=True))[0])

    def largest_magnitude(self, vector: Float64s) -> Float64s:
        return self._communicator.combine(self._host.find_quantum(vector, None, 1.0), np.maximum)

    def dot(self, one: Float64s, other: Float64s) -> Float64s:
        host, share = self._host, quantum_share(self.columns.shape[1])
        quantum = self._communicator.combine(host.find_quantum(one, other, share), np.maximum)
        product: Float64s = self._communicator.combine(host.add_products(one, other, quantum)) * quantum
        return product

    def local_vector(self, signs: Signs) -> Float64s:
        return np.concatenate([signs[span.positions] for span in self._spans], dtype=np.float64)

    def gathered(self, vector: Int64s) -> Int64s:
        return self._communicator.combine(self._among_all(vector))

    def signs_of(self, vector: Float64s) -> Signs:
        return self._among_all(super().signs_of(vector))

    def _among_all(self, vector: Array) -> Array:
        """Return a local vector as one for all columns, with zeros for those of the other workers."""
        whole = np.zeros(self.columns.shape[1], vector.dtype)
        for span, local in zip(self._spans, np.split(vector, self._cuts), strict=True):
            whole[span.positions] = local
        return whole
