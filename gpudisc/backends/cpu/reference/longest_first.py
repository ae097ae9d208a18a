"""The longest-processing-time rule: longest_first.cu in Python."""

import heapq
from collections.abc import Iterator

import numpy as np

from ...array_types import Float64s, Int64s


def place_loads(
    first_load: Int64s, loads: Float64s, shares: Float64s, totals: Float64s, room: Int64s
) -> Int64s:
    problems = zip(np.split(loads, first_load[1:-1]), totals.tolist(), room.tolist(), strict=True)
    return np.array([part for each in problems for part in _placed(*each, shares.tolist())], np.int64)


def _placed(loads: Float64s, total: list[float], room: list[int], share: list[float]) -> Iterator[int]:
    """Yield the part of each of one problem's loads."""
    heap = [(total[part] / share[part], -left, part) for part, left in enumerate(room) if left]
    heapq.heapify(heap)
    for load in loads.tolist():
        _, negated_room, part = heapq.heappop(heap)
        total[part] += load
        yield part
        if negated_room + 1:
            heapq.heappush(heap, (total[part] / share[part], negated_room + 1, part))
