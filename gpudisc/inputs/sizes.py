"""How many columns each part should get, by the caller's shares."""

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


def drawn_sizes(chances: Float64s, total: int, uniform: float) -> Int64s:
    """Whole sizes by systematic sampling: over uniform numbers in [0, 1), each is its quota on average."""
    running = chances.cumsum()
    ends = np.floor(np.round(running / running[-1] * total, 6) + min(uniform, 1 - 2**-20))
    return np.diff(ends, prepend=0).astype(np.int64)


def exchanged_sizes(sizes: Int64s, shares: Float64s, held: Int64s) -> Int64s:
    """Where equal shares gave sizes that differ by one, the parts that hold most columns get the larger."""
    exchanged = sizes.copy()
    exchanged[np.lexsort((-held, shares))] = sizes[np.lexsort((-sizes, shares))]
    return exchanged


def sizes_that_fit(sizes: Int64s, shares: Float64s, placed: Int64s) -> Int64s:
    """The sizes as they are if the fixed columns fit them, and otherwise exchanged so that they do."""
    fitted = exchanged_sizes(sizes, shares, placed)
    for candidate in sizes, fitted:
        if (placed <= candidate).all():
            return candidate
    part = first_true(placed > fitted)
    raise InputError(
        f"{placed[part]} columns are fixed to part {part}, which holds only {fitted[part]}; "
        "free some, or give other sizes, or leave the sizes free"
    )
