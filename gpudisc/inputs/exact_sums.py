"""Sums in exact arithmetic, on the host, for the few rows that cancel beyond the kernels' digits."""

import functools
import math
from fractions import Fraction

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.interface import Rows
from ..backends.memory import move


def exact_sum(terms: Array) -> Fraction:
    """`fsum` rounds only once, so summing what that leaves soon ends at zero."""
    listed, total = terms.tolist(), Fraction(0)
    try:
        while rounded := math.fsum(listed):
            total += Fraction(rounded)
            listed.append(-rounded)
    except OverflowError:
        return total + sum(map(Fraction, listed))
    return total


def terms_of(rows: Rows, row: int) -> tuple[Int64s, Float64s]:
    """The columns and entries of a row.

    A number that float64 rounded is there twice: also with its remainder.
    """
    begin, end = rows.start[row : row + 2].tolist()
    column = move(rows.column[begin:end], np)
    if rows.is_constant:
        entry = move(rows.entry[row : row + 1], np).astype(np.float64).repeat(len(column))
    else:
        entry = move(rows.entry[begin:end], np).astype(np.float64)
    if (lost := rows.remainder) is None:
        return column, entry
    own = slice(*lost.indptr[row : row + 2])
    return np.r_[column, lost.indices[own]], np.r_[entry, lost.data[own]]


def exact_products(rows: Rows, chosen: Int64s, vector: Array, unit: Float64s) -> Float64s:
    """Of these rows with the vector, in each row's unit. Each term is rounded, but not the sum."""
    found = []
    for row, own_unit in zip(chosen.tolist(), unit.tolist(), strict=True):
        column, entry = terms_of(rows, row)
        found.append(_sum_over(entry * vector[column], own_unit))
    return np.array(found)


def _sum_over(terms: Array, unit: float) -> float:
    """Rounded once. Dividing by a power of two adds no rounding, which spares the fractions."""
    if math.frexp(unit)[0] == 0.5 and unit < 2.0**900:
        return math.fsum(terms.tolist()) / unit
    return float(exact_sum(terms) / Fraction(unit))


@functools.lru_cache(maxsize=256)
def meant_share(share: float) -> Fraction:
    """A share such as 1/3 is taken to mean just that."""
    return Fraction(share).limit_denominator(2**31)


def held_exactly(rows: Rows, row: int, labels: Int64s) -> dict[int, Fraction]:
    """What each part holds of a row, if it has any of its entries."""
    column, entry = terms_of(rows, row)
    order = np.argsort(labels[column], kind="stable")
    parts, starts = np.unique(labels[column][order], return_index=True)
    return dict(zip(parts.tolist(), map(exact_sum, np.split(entry[order], starts[1:])), strict=False))


def exact_deviations(rows: Rows, row: int, labels: Int64s, shares: Float64s, unit: float) -> Float64s:
    """Of one row, in its unit."""
    held = held_exactly(rows, row, labels)
    total = sum(held.values())
    deviations = (
        held.get(part, 0) - meant_share(share) * total for part, share in enumerate(shares.tolist())
    )
    return np.array([float(each / Fraction(unit)) for each in deviations])
