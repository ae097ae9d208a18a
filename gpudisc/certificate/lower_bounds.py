"""Lower bounds on the discrepancy of a split or a rounding.

They are of two kinds. An entry cannot be divided between parts, and a huge entry overfills its part.

For the second kind, take a row whose total is positive, or else negate it. Its h largest entries lie within
some h parts. Those must also hold enough other columns to fill their sizes. At best these are the row's
smallest entries, with all its negative ones. The h parts are then above their shares by some *overfill*. One
of them has at least 1 / h of it, and one of the k - h other parts lacks at least 1 / (k - h) of it.

Under the objective "excess", only the first half of that holds, and only for a row whose total is positive.
But another bound joins it: of the row's jk + 1 largest entries, some part holds j + 1.
"""

from fractions import Fraction
from functools import partial

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import distinct, read_back
from ..backends.memory import move
from ..inputs.checked import Matrix
from ..inputs.exact_sums import Terms, exact_sum, held_exactly, meant_share, terms_of
from .whole_totals import ROUNDING, denominator_of, least_by_quanta

# A limit on cost. An answer is not called optimal if more rows than this would need exact arithmetic.
MOST_EXACT_ROWS = 1000


def least_from_largest(matrix: Matrix, shares: Float64s) -> Float64s:
    """Return each row's bound for h = 1 and free sizes, in the row's unit. It may be negative."""
    overfill = matrix.largest - _opposite_mass(matrix) - float(shares[0]) * abs(matrix.total)
    return overfill - matrix.l1_norm * ROUNDING


def overfill_bound(matrix: Matrix, shares: Float64s, sizes: Int64s | None, objective: str) -> float:
    """Return the bound for the best h, in the caller's objective.

    Finding it takes a sort, so only the most promising row is tried.
    """
    if matrix.is_uniform or not matrix.rows.is_exact or len(shares) == 1:
        return 0.0
    split = _overfill_of_best_row, shares.tobytes(), None if sizes is None else sizes.tobytes(), objective
    return matrix.remembered(split, partial(_overfill_of_best_row, matrix, shares, sizes, objective))


def _overfill_of_best_row(matrix: Matrix, shares: Float64s, sizes: Int64s | None, objective: str) -> float:
    """Return the exact lower bound of one row: the row whose largest entry promises the highest bound."""
    xp = matrix.backend.xp
    per_unit = matrix.errors(xp.ones(len(matrix.count)), objective)
    may_overfill = (matrix.largest > _opposite_mass(matrix)) & matrix.is_counted
    promise = xp.where(may_overfill, least_from_largest(matrix, shares) * per_unit, -np.inf)
    best = promise.argmax().reshape(1)
    of_rows = may_overfill, matrix.unit, per_unit, matrix.total
    (row,), (is_possible,), (unit,), (weight,), (total,) = read_back(best, *(each[best] for each in of_rows))
    if not is_possible:
        return 0.0
    (terms,) = terms_of(matrix.rows, np.array([row]))
    least = _exact_least(terms.entry, matrix.rows.shape[1], shares, sizes, objective, is_negative=total < 0)
    return float(least / Fraction(unit)) * weight * (1 - ROUNDING) if least else 0.0


def are_at_lower_bounds(
    matrix: Matrix, rows: Int64s, labels: Int64s, shares: Float64s, sizes: Int64s | None, objective: str
) -> bool:
    """Return whether, in exact arithmetic, none of these rows deviates by more than its lower bound."""
    xp = matrix.backend.xp
    # A lone entry can do no better than a part with the largest share. Some matrices have thousands of them.
    part_of_first = labels[matrix.rows.column[matrix.rows.start[rows]]]
    is_plain = (matrix.count[rows] == 1) & (xp.asarray(shares)[part_of_first] == float(shares[0]))
    rows = rows[xp.flatnonzero(~is_plain)]
    if not matrix.rows.is_exact or len(rows) > MOST_EXACT_ROWS:
        return False
    labels = move(labels, np)
    return all(
        _exact_largest(terms, labels, shares, objective)
        <= _exact_least(terms.entry, len(labels), shares, sizes, objective, is_negative=total < 0)
        for terms, total in zip(
            terms_of(matrix.rows, move(rows, np)), matrix.total[rows].tolist(), strict=True
        )
    )


def _opposite_mass(matrix: Matrix) -> Float64s:
    """Return the sum of the magnitudes of each row's entries whose sign is not that of its total."""
    return (matrix.l1_norm - abs(matrix.total)) / 2


def _exact_least(
    entries: Float64s,
    columns: int,
    shares: Float64s,
    sizes: Int64s | None,
    objective: str,
    *,
    is_negative: bool,
) -> Fraction:
    """Return a lower bound on one row's error in any split, as an exact fraction in the caller's units.

    `is_negative` tells whether the row's entries have a negative sum.
    """
    if objective == "excess" and is_negative:
        return Fraction(0)
    rising = np.sort(-entries if is_negative else entries)
    overfill = _exact_overfill(rising, columns, shares, sizes, counts_lack=objective != "excess")
    return max(overfill, _exact_crowding(rising, shares)) if objective == "excess" else overfill


def _running_sums(rising: Float64s) -> Float64s:
    """Return the sums of none of the entries, of the first, of the first two, and so on."""
    return np.concatenate([[0.0], rising.cumsum()])


def _exact_crowding(rising: Float64s, shares: Float64s) -> Fraction:
    """Return the excess of the j + 1 least among the jk + 1 largest entries, for the best j from 1."""
    negatives = int(rising.searchsorted(0.0))
    j = np.arange(1, (len(rising) - negatives - 1) // len(shares) + 1)
    if not len(j):
        return Fraction(0)
    first, running = len(rising) - j * len(shares) - 1, _running_sums(rising)
    best = int(np.fmax(running[first + j + 1] - running[first], 0.0).argmax())
    held = exact_sum(np.r_[rising[:negatives], rising[first[best] : first[best] + j[best] + 1]])
    return held - meant_share(shares.item(0)) * exact_sum(rising)


def _exact_overfill(
    rising: Float64s, columns: int, shares: Float64s, sizes: Int64s | None, *, counts_lack: bool
) -> Fraction:
    """Return the bound from a row's h largest entries. Floats are used only to choose h."""
    parts = len(shares)
    negatives = int(rising.searchsorted(0.0))
    zeros = columns - len(rising)

    h = np.arange(1, min(parts - 1, len(rising) - negatives) + 1)
    if not len(h):
        return Fraction(0)
    fillers = 0 * h if sizes is None else np.sort(sizes).cumsum()[: len(h)] - h
    smallest = np.maximum(fillers - zeros, negatives)  # of the entries, since zeros come before positive ones
    running = _running_sums(rising)
    overfill = running[-1] - running[-1 - h] + running[smallest] - shares.cumsum()[: len(h)] * running[-1]
    divisor = np.minimum(h, parts - h) if counts_lack else h
    best = int(np.fmax(overfill / divisor, 0.0).argmax())
    if not overfill[best] > 0:
        return Fraction(0)

    held = exact_sum(np.r_[rising[: smallest[best]], rising[-1 - best :]])
    share = sum(map(meant_share, shares[: best + 1].tolist()))
    return max((held - share * exact_sum(rising)) / int(divisor[best]), Fraction(0))


def _exact_largest(terms: Terms, labels: Int64s, shares: Float64s, objective: str) -> Fraction:
    """Return one row's largest deviation exactly, in the caller's units."""
    held, quantum = held_exactly(terms, labels)
    total = sum(held.values())
    # Of the parts without an entry, the first has the largest share.
    first_absent = next(part for part in range(len(held) + 1) if part not in held)
    if first_absent < len(shares):
        held[first_absent] = 0
    deviations = [amount - meant_share(shares.item(part)) * total for part, amount in held.items()]
    return max(deviations if objective == "excess" else map(abs, deviations)) * quantum


def granularity_of(matrix: Matrix, shares: Float64s, objective: str) -> float:
    """Return a gap that any two discrepancies of a split keep, or 0 if none is known.

    A deviation times the shares' common denominator is a sum of whole multiples of the entries.
    """
    denominator = denominator_of(shares)
    return matrix.granularity(objective, divisor=denominator) if denominator else 0.0


def _least_excesses(matrix: Matrix, shares: Float64s) -> Float64s:
    """Return what each row's largest excess must reach.

    Some part holds at least its share, and what it holds is a multiple of the row's quantum.
    """
    xp, quantum, noise = matrix.backend.xp, matrix.quantum, matrix.l1_norm * ROUNDING
    to_next_multiple = xp.full(len(quantum), np.inf)
    for share in distinct(shares).tolist():
        wanted = matrix.total * share
        above = xp.ceil((wanted - noise) / quantum) * quantum - wanted - noise
        to_next_multiple = xp.minimum(to_next_multiple, xp.where(quantum > 0, above, 0.0))
    by_largest = xp.where(matrix.total > 0, least_from_largest(matrix, shares), 0.0)
    return xp.maximum(xp.maximum(to_next_multiple, by_largest), 0.0)


def least_deviations(matrix: Matrix, shares: Float64s, objective: str = "absolute") -> Float64s:
    """Return what each row's largest deviation must reach, since a part holds whole entries."""
    find = _least_excesses if objective == "excess" else _least_magnitudes
    return matrix.remembered((find, shares.tobytes()), partial(find, matrix, shares))


def _least_magnitudes(matrix: Matrix, shares: Float64s) -> Float64s:
    """Return, for each row, the highest of the cheap lower bounds on its largest absolute deviation."""
    xp, least = matrix.backend.xp, least_by_quanta(matrix, shares)
    if not matrix.is_uniform:
        least = xp.maximum(least, least_from_largest(matrix, shares))
    if shares.tolist() == [0.5, 0.5]:  # the deviations are half the sums under signs
        least = xp.maximum(least, matrix.least / 2)
    return least


def least_rounding_errors(matrix: Matrix, errors: Float64s) -> Float64s:
    """Return the least error of each row in any rounding, given its error in one.

    A row moves in whole multiples of its quantum, so it can come no nearer than the remainder.
    """
    xp, quantum = matrix.backend.xp, matrix.quantum
    return xp.where(quantum > 0, abs(errors - quantum * xp.floor(errors / quantum + 0.5)), 0.0)
