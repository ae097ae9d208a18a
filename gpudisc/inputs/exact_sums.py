"""Sums in exact arithmetic, on the host, for the few rows that cancel beyond the kernels' digits."""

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
    stored = rows.entry[row : row + 1] if rows.is_constant else rows.entry[begin:end]
    entry = np.broadcast_to(move(stored, np).astype(np.float64), len(column))
    if (lost := rows.remainder) is None:
        return column, entry
    own = slice(*lost.indptr[row : row + 2])
    return np.r_[column, lost.indices[own]], np.r_[entry, lost.data[own]]


def exact_products(rows: Rows, chosen: Int64s, vector: Array, unit: Float64s) -> Float64s:
    """Of these rows with the vector, in each row's unit. Each term is rounded, but not the sum."""
    found = []
    for row, own_unit in zip(chosen.tolist(), unit.tolist(), strict=True):
        column, entry = terms_of(rows, row)
        found.append(float(exact_sum(entry * vector[column]) / Fraction(own_unit)))
    return np.array(found)


def exact_deviations(rows: Rows, row: int, labels: Int64s, shares: Float64s, unit: float) -> Float64s:
    """Of one row, in its unit. A share such as 1/3 is taken to mean just that."""
    column, entry = terms_of(rows, row)
    order = np.argsort(labels[column], kind="stable")
    edges = np.searchsorted(labels[column][order], np.arange(1, len(shares)))
    held = [exact_sum(own) for own in np.split(entry[order], edges)]
    total, meant = sum(held), (Fraction(share).limit_denominator(2**31) for share in shares.tolist())
    return np.array(
        [float((own - share * total) / Fraction(unit)) for own, share in zip(held, meant, strict=True)]
    )
