"""A backend whose columns are sharded: the engine's copy of them, and the way back to the caller's order."""

import numpy as np

from ..backends.array_types import Array, Float64s
from ..backends.interface import Columns, Rows
from .columns import ShardedColumns
from .rows import RowsBackend


class ShardedBackend(RowsBackend):
    _keys: list[int]  # of each shard's shuffle

    def shuffle_columns(self, columns: int, key: int) -> Array:
        """Each shard shuffles its local, so there are no positions to hold."""
        self._keys = [(key + k * 0x9E3779B97F4A7C15) % 2**62 for k in range(len(self.widths))]
        return np.broadcast_to(np.int32(0), columns)

    def unshuffled(self, assignment: Array) -> Array:
        """In the caller's order. Only this worker's shards are filled in."""
        local = np.zeros_like(assignment)
        for k in self.local_shards:
            if width := self.widths[k]:
                position = self._host.shuffle_columns(width, self._keys[k])
                local[self.positions(k)] = assignment[self.positions(k)][position]
        return local

    def whole(self, assignment: Array) -> Array:
        """With each shard's numbers as its local worker has them."""
        local = {k: assignment[self.positions(k)].copy() for k in self.local_shards}
        return np.concatenate(list(self.communicator.gather(local).values()))

    def transpose(self, rows: Rows, position: Array, unit: Float64s, grid: Float64s | None) -> Columns:
        device, xp, local = self._device, self._device.xp, {}
        for k, shard in self._shards():
            n, value = shard.shape[1], None if grid is None else xp.zeros(0)
            local[k] = Columns(shard.shape, xp.zeros(n + 1, np.int64), xp.zeros(0, np.int32), value)
            if shard.entries:
                shuffled = device.shuffle_columns(n, self._keys[k])
                local[k] = device.transpose(shard, shuffled, self._there(unit), self._there(grid))
        return ShardedColumns.of(self.communicator, local)
