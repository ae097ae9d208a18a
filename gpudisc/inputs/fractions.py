"""From the caller's fractions and labels to the engine's grid."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import ArrayLibrary, Float64s, Int64s
from ..backends.arrays import totals_by
from ..engine.initial.lattice import BITS, WHOLE
from .vectors import checked_vector, numbered

# Solver noise: a number or a sum this near to a whole one counts as whole.
NOISE = 1e-6


class Fractions(NamedTuple):
    """Column j is near floor[j] + fraction[j] / WHOLE.

    With classes, `fraction` goes on with a column for each class that brings its sum up to a whole number.
    """

    exact: Float64s
    floor: Int64s
    fraction: Int64s
    classes: Int64s | None

    def change(self, values: Int64s) -> Float64s:
        return (values - self.floor) - (self.exact - self.floor)

    @property
    def drift(self) -> Float64s:
        """How far the grid and the snapping moved each number."""
        return self.fraction[: len(self.exact)] * (1 / WHOLE) - (self.exact - self.floor)

    def allows(self, values: Int64s) -> bool:
        """Whether every value and every class's sum went to its floor or ceiling."""
        n, steps = len(values), values - self.floor
        holds = bool(((steps == 0) | ((steps == 1) & (self.exact != self.floor))).all())
        if self.classes is None or not holds:
            return holds
        moved = totals_by(self.classes[:n], (steps << BITS) - self.fraction[:n], len(self.fraction) - n)
        return bool((abs(moved) < WHOLE).all())


def on_grid(
    xp: ArrayLibrary, fractions: Any, keep_sums: Any, columns: int, *, snaps: bool = True
) -> Fractions:
    """Sums near a whole number are always taken for it, and single numbers if it `snaps`."""
    exact = checked_vector(fractions, "fractions", columns, "columns", xp, -(2.0**62), 2.0**62)
    floor = xp.floor(exact)
    scaled = (exact - floor) * WHOLE
    part, classes = (scaled + 0.5).astype(np.int64), None
    if snaps:
        part = _snapped(xp, part)
    if keep_sums is not None and keep_sums is not False and columns:
        given = np.zeros(columns, np.int8) if keep_sums is True else keep_sums
        classes, count = numbered(xp, given, "keep_sums", columns, negative_is_none=True)
        part, totals = _keeping_sums(xp, scaled, part, classes, count)
        part, classes = (
            xp.concatenate([part, -totals & WHOLE - 1]),
            xp.concatenate([classes, xp.arange(count)]),
        )
    return Fractions(exact=exact, floor=floor.astype(np.int64), fraction=part, classes=classes)


def _snapped(xp: ArrayLibrary, parts: Int64s) -> Int64s:
    whole = (parts + WHOLE // 2) & -WHOLE
    return xp.where(abs(parts - whole) <= int(NOISE * WHOLE) + 1, whole, parts)


def _keeping_sums(
    xp: ArrayLibrary, scaled: Float64s, part: Int64s, classes: Int64s, count: int
) -> tuple[Int64s, Int64s]:
    """The grid and the snapping move each class's sum a little. Undo that where it matters."""
    high = scaled.astype(np.int64)
    low = totals_by(classes, ((scaled - high) * WHOLE).astype(np.int64), count)
    true = _snapped(xp, totals_by(classes, high, count) + (low >> BITS))
    now = totals_by(classes, part, count)
    totals = _snapped(xp, xp.minimum(xp.maximum(now, true & -WHOLE), (true + WHOLE - 1) & -WHOLE))
    if (totals == now).all():
        return part, totals
    # Members absorb the difference in turn, the fractional ones first.
    order = xp.argsort(2 * classes + (part & WHOLE - 1 == 0), kind="stable")
    own, lacking = classes[order], (totals - now)[classes[order]]
    capacity = xp.where(lacking > 0, WHOLE - part[order], part[order])
    capacity = xp.where(scaled[order] == 0, 0, capacity)  # a whole number stays
    before = capacity.cumsum() - capacity
    taken = xp.minimum(xp.maximum(abs(lacking) - (before - before[xp.searchsorted(own, own)]), 0), capacity)
    part[order] += xp.where(lacking > 0, taken, -taken)
    return part, totals
