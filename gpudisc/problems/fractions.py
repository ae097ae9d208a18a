"""From the caller's fractions and labels to the engine's grid."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.arrays import totals_by
from ..backends.interface import Array
from ..engine.lattice import BITS, ONE
from .vectors import checked_vector, numbered

# Solver noise: a number or a sum this near to a whole one counts as whole.
NOISE = 1e-6


class Fractions(NamedTuple):
    """Column j is near floor[j] + part[j] / ONE.

    With classes, `part` goes on with a column for each class that brings its sum up to a whole number.
    """

    exact: Array
    floor: Array
    part: Array
    classes: Array | None
    drift: float  # the most by which the grid moved a number

    def change(self, values: Array) -> Array:
        return (values - self.floor) - (self.exact - self.floor)

    def allows(self, xp: Any, values: Array) -> bool:
        """Whether every value and every class's sum went to its floor or ceiling."""
        n, steps = len(values), values - self.floor
        holds = bool(((steps == 0) | ((steps == 1) & (self.exact != self.floor))).all())
        if self.classes is None or not holds:
            return holds
        moved = totals_by(self.classes[:n], (steps << BITS) - self.part[:n], len(self.part) - n)
        return bool((abs(moved) < ONE).all())


def on_grid(xp: Any, fractions: Any, keep_sums: Any, columns: int) -> Fractions:
    exact = checked_vector(fractions, "fractions", columns, "columns", xp, -(2.0**62), 2.0**62)
    floor = xp.floor(exact)
    scaled = (exact - floor) * ONE
    part, classes = _snapped(xp, (scaled + 0.5).astype(np.int64)), None
    if keep_sums is not None and keep_sums is not False and columns:
        given = np.zeros(columns, np.int8) if keep_sums is True else keep_sums
        classes, count = numbered(xp, given, "keep_sums", columns, negative_is_none=True)
        part, totals = _keeping_sums(xp, scaled, part, classes, count)
        part, classes = xp.concatenate([part, -totals & ONE - 1]), xp.concatenate([classes, xp.arange(count)])
    drift = float(abs(part[:columns] - scaled).max()) / ONE if columns else 0.0
    return Fractions(exact, floor.astype(np.int64), part, classes, drift)


def _snapped(xp: Any, parts: Array) -> Array:
    whole = (parts + ONE // 2) & -ONE
    return xp.where(abs(parts - whole) <= int(NOISE * ONE) + 1, whole, parts)


def _keeping_sums(xp: Any, scaled: Array, part: Array, classes: Array, count: int) -> tuple[Array, Array]:
    """The grid and the snapping move each class's sum a little. Undo that where it matters."""
    high = scaled.astype(np.int64)
    low = totals_by(classes, ((scaled - high) * ONE).astype(np.int64), count)
    true = _snapped(xp, totals_by(classes, high, count) + (low >> BITS))
    now = totals_by(classes, part, count)
    totals = _snapped(xp, xp.minimum(xp.maximum(now, true & -ONE), (true + ONE - 1) & -ONE))
    if (totals == now).all():
        return part, totals
    # Members absorb the difference in turn, the fractional ones first.
    order = xp.argsort(2 * classes + (part & ONE - 1 == 0), kind="stable")
    own, lacking = classes[order], (totals - now)[classes[order]]
    room = xp.where(lacking > 0, ONE - part[order], part[order])
    room = xp.where(scaled[order] == 0, 0, room)  # a whole number stays
    before = room.cumsum() - room
    taken = xp.minimum(xp.maximum(abs(lacking) - (before - before[xp.searchsorted(own, own)]), 0), room)
    part[order] += xp.where(lacking > 0, taken, -taken)
    return part, totals
