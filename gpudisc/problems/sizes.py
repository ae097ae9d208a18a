"""How many columns each part should get, and how near whole groups can come to that."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from ..backends.interface import Array
from ..backends.memory import on_host_or_here
from ..errors import InputError
from .canonical import first_true, real_array


def shares_and_sizes(parts: Any, columns: int) -> tuple[Array, Array]:
    if isinstance(parts, Integral) and not isinstance(parts, bool):
        if not 1 <= int(parts) <= columns:
            raise InputError(
                f"cannot split {columns} columns into {parts} parts; parts must be from 1 to {columns}"
            )
        shares = np.full(int(parts), 1 / int(parts))
        return shares, apportion(shares, columns)
    if (
        np.isscalar(parts)
        or (given := real_array(on_host_or_here(parts, np), "parts").astype(np.float64)).ndim != 1
    ):
        raise InputError(f"parts must be a count, or a list of shares or of sizes, not {parts!r:.60}")
    if (bad := ~((given > 0) & (given < np.inf))).any():
        raise InputError(
            f"parts[{first_true(bad)}] is {given[first_true(bad)]:g}; each share or size must be positive"
        )
    if len(given) > columns:
        raise InputError(f"cannot split {columns} columns into {len(given)} parts")
    total = math.fsum(given)
    if total == columns and (given == np.rint(given)).all():
        return given / total, given.astype(np.int64)
    if abs(total - 1) > 1e-6:
        raise InputError(
            f"parts add up to {total:.10g}; shares must add up to 1, and whole sizes to the {columns} columns"
        )
    return given / total, apportion(given / total, columns)


def apportion(shares: Array, total: int) -> Array:
    """Whole sizes by largest remainders, none of them zero. Earlier parts win ties."""
    quota = np.round(shares * total, 6)  # so that 0.29 of 100 is 29
    sizes = np.maximum(quota.astype(np.int64), 1)
    while excess := int(sizes.sum()) - total:
        if excess < 0:
            sizes[np.argsort(sizes - quota, kind="stable")[:-excess]] += 1
        else:
            can_give = np.flatnonzero(sizes > 1)
            sizes[can_give[np.argsort((quota - sizes)[can_give], kind="stable")[:excess]]] -= 1
    return sizes


def fill_gaps(labels: Array, members: Array, sizes: Array) -> Array:
    """Move groups, the largest first, from parts that are too large to parts that are too small."""
    labels, excess = labels.copy(), -sizes
    np.add.at(excess, labels, members)
    by_size = np.argsort(-members, kind="stable")
    by_part = by_size[np.argsort(labels[by_size], kind="stable")]
    edges = np.searchsorted(labels[by_part], np.arange(len(sizes) + 1))
    for giver in np.flatnonzero(excess > 0):
        for group in by_part[edges[giver] : edges[giver + 1]]:
            if excess[giver] <= 0:
                break
            # The move must narrow both gaps taken together, and leave the giver something.
            size, taker = members[group], excess.argmin()
            if size < min(excess[giver] - excess[taker], 2 * excess[giver], excess[giver] + sizes[giver]):
                labels[group] = taker
                excess[giver] -= size
                excess[taker] += size
    return labels
