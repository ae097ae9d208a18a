"""How large each part should be, by the caller's shares: in columns, or in weight."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import first_true, read_back, totals_by, widened
from ..backends.memory import library_of, on_host_or_here
from ..engine.constraints import Sizes
from ..errors import InputError
from .exact_sums import meant_share
from .matrices import real_array

# Groups are *large* if they have more members than this on average. Few sets of large groups add up to an
# exact size, so a part may then be off its size by a quarter of the mean's lead over this,
LARGE_GROUP = 32
# but by no more than this share.
MOST_SIZE_ERROR = 0.01
# Column sizes become whole numbers whose total has at most this many bits.
SIZE_BITS = 59


def are_counts(parts: Any, columns: int) -> bool:
    """Return whether the argument `parts` lists each part's number of columns, and not its share."""
    given = np.zeros(0) if np.isscalar(parts) else widened(real_array(on_host_or_here(parts, np), "parts"))
    return bool(len(given.ravel()) and given.sum() == columns and (given == np.rint(given)).all())


def shares_and_sizes(parts: Any, columns: int) -> tuple[Float64s, Int64s]:
    """Check the argument `parts`, and return each part's share and its number of columns."""
    if isinstance(parts, Integral) and not isinstance(parts, bool):
        if not 1 <= int(parts) <= columns:
            raise InputError(
                f"cannot split {columns} columns into {parts} parts; parts must be from 1 to {columns}"
            )
        size, spare = divmod(columns, int(parts))
        return np.full(int(parts), 1 / int(parts)), size + (np.arange(int(parts)) < spare)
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
    if are_counts(parts, columns):
        return given / total, given.astype(np.int64)
    if abs(total - 1) > 1e-6:
        raise InputError(
            f"parts add up to {total:.10g}; shares must add up to 1, and whole sizes to the {columns} columns"
        )
    return given / total, apportion(given / total, columns)


def apportion(shares: Float64s, total: int) -> Int64s:
    """Return whole sizes by largest remainders, none of them zero. Earlier parts win ties."""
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
    """Return whole sizes by systematic sampling. Over uniform numbers in [0, 1), each averages its quota."""
    running = chances.cumsum()
    ends = np.floor(np.round(running / running[-1] * total, 6) + min(uniform, 1 - 2**-20))
    return np.diff(ends, prepend=0).astype(np.int64)


def exchanged_sizes(sizes: Int64s, shares: Float64s, held: Int64s) -> Int64s:
    """Return the sizes with the larger ones given to those equal parts that hold most columns."""
    exchanged = sizes.copy()
    exchanged[np.lexsort((-held, shares))] = sizes[np.lexsort((-sizes, shares))]
    return exchanged


def sizes_that_fit(sizes: Int64s, shares: Float64s, placed: Int64s) -> Int64s:
    """Return the sizes as they are if the placed columns fit them, or else exchanged so that they do."""
    fitted = exchanged_sizes(sizes, shares, placed)
    for candidate in sizes, fitted:
        if (placed <= candidate).all():
            return candidate
    part = first_true(placed > fitted)
    raise InputError(
        f"{placed[part]} columns are fixed to part {part}, which holds only {fitted[part]}; "
        "free some, or give other sizes, or leave the sizes free"
    )


def sizes_of_groups(members: Int64s, wanted: Int64s, *, has_play: bool) -> Sizes:
    """Return the sizes of parts made of whole groups. `members` counts each group's columns.

    Large groups get some play, if that could buy anything.
    """
    lead = max(int(wanted.sum()) // len(members) - LARGE_GROUP, 0) * has_play
    tolerance = np.minimum((wanted * MOST_SIZE_ERROR).astype(np.int64), lead // 4)
    return Sizes(members, wanted, low=wanted - tolerance, high=wanted + tolerance, is_tight=True)


def sizes_of_amounts(
    amounts: Float64s, shares: Float64s, group: Int64s | None, items: int
) -> tuple[Sizes, bool]:
    """Return the sizes that give each part its share of these amounts, to within the largest item's.

    Also return whether the amounts became whole numbers without rounding. If not, the play is narrowed by all
    that rounding could add up to.
    """
    xp, n = library_of(amounts), len(amounts)
    largest, are_whole = read_back(amounts.max(), (amounts == xp.floor(amounts)).all())
    shift = SIZE_BITS - n.bit_length() - math.frexp(largest)[1]
    shift = min(shift, 0) if are_whole else shift
    # A single factor of 2^shift could overflow.
    scaled = amounts * math.ldexp(1.0, shift // 2) * math.ldexp(1.0, shift - shift // 2)
    weight = scaled.astype(np.int64)
    is_exact = bool((weight == scaled).all())
    if group is not None:
        weight = totals_by(group, weight, items)

    total, heaviest = read_back(weight.sum(), weight.max())
    tolerance = heaviest if is_exact else max(heaviest - n, heaviest // 2)
    targets = [meant_share(share) * total for share in shares.tolist()]
    low = np.array([max(math.ceil(target - tolerance), 0) for target in targets], np.int64)
    high = np.array([math.floor(target + tolerance) for target in targets], np.int64)
    return Sizes(weight, np.array(list(map(round, targets)), np.int64), low, high, is_tight=False), is_exact
