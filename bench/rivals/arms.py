"""Other ways to put records into two equal groups. Fields are standardised, and the answer is a mask."""

from typing import Any

import numba
import numpy as np

TRIES = 1000


def best_of_random(records: Any, seed: int) -> Any:
    """Rerandomisation."""
    generator, n = np.random.default_rng(seed), len(records)
    tries = generator.permuted(np.tile(np.arange(n) < n // 2, (TRIES, 1)), axis=1)
    return tries[np.square(tries @ records).sum(axis=1).argmin()]


def pair_switching(records: Any, seed: int) -> Any:
    """From a random split, make the exchange that brings the means closest, until none helps."""
    order, half = np.random.default_rng(seed).permutation(len(records)), len(records) // 2
    _switch(records, order[:half], order[half:], total=records[order[:half]].sum(axis=0))
    return np.isin(np.arange(len(records)), order[:half])


@numba.njit(fastmath=True)
def _switch(records: Any, inside: Any, outside: Any, total: Any) -> None:
    while True:
        least, leaving, entering = (total * total).sum() * (1 - 1e-9), -1, -1
        for a in range(len(inside)):
            without = total - records[inside[a]]
            for b in range(len(outside)):
                square = 0.0
                for field in range(len(total)):
                    square += (without[field] + records[outside[b], field]) ** 2
                if square < least:
                    least, leaving, entering = square, a, b
        if leaving < 0:
            return
        total += records[outside[entering]] - records[inside[leaving]]
        inside[leaving], outside[entering] = outside[entering], inside[leaving]
