"""How many columns each part should get, and how near whole groups can come to that."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import first_true, widened
from ..backends.memory import on_host_or_here
from ..errors import InputError
from .matrices import real_array


def shares_and_sizes(parts: Any, columns: int) -> tuple[Float64s, Int64s]:
    if isinstance(parts, Integral) and not isinstance(parts, bool):
        if not 1 <= int(parts) <= columns:
            raise InputError(
                f"cannot split {columns} columns into {parts} parts; parts must be from 1 to {columns}"
            )
        shares = np.full(int(parts), 1 / int(parts))
        return shares, apportion(shares, columns)
    given = np.zeros(()) if np.isscalar(parts) else widened(real_array(on_host_or_here(parts, np), "parts"))
    if given.ndim != 1:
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


def apportion(shares: Float64s, total: int) -> Int64s:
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
