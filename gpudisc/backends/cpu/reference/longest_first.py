"""The longest-processing-time rule: longest_first.cu in Python."""

import heapq

import numpy as np

from ...array_types import Float64s, Int64s


def place_loads(loads: Float64s, shares: Float64s, totals: Float64s, room: Int64s) -> Int64s:
    share, total, labels = shares.tolist(), totals.tolist(), []
    heap = [(total[part] / share[part], -left, part) for part, left in enumerate(room.tolist()) if left]
    heapq.heapify(heap)
    for load in loads.tolist():
        _, negated_room, part = heapq.heappop(heap)
        total[part] += load
        labels.append(part)
        if negated_room + 1:
            heapq.heappush(heap, (total[part] / share[part], negated_room + 1, part))
    return np.array(labels, np.int64)
