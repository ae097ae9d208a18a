"""Sums in exact arithmetic, on the host, for the few rows that cancel beyond the kernels' digits."""

import functools
import itertools
import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Indices, Int64s
from ..backends.arrays import gathered_segments, repeated
from ..backends.interface import Rows
from ..backends.memory import library_of, move


class Terms(NamedTuple):
    """Of one row. A number that float64 rounded is there twice: also with its remainder."""

    column: Indices
    entry: Float64s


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


def terms_of(rows: Rows, chosen: Int64s) -> list[Terms]:
    """On the host, as the rows' numbers are. They are fetched together, since each fetch waits."""
    if not len(chosen):
        return []
    xp = library_of(rows.start)
    index = xp.asarray(chosen)
    start, at = gathered_segments(rows.start, index)
    edges = start.tolist()
    column = move(rows.column[at], np)
    stored_at = repeated(index, start, len(at)) if rows.is_constant else at
    entry = move(rows.entry[stored_at], np).astype(np.float64)
    found = [Terms(column[begin:end], entry[begin:end]) for begin, end in itertools.pairwise(edges)]
    if (lost := rows.remainder) is not None:
        for k, row in enumerate(chosen.tolist()):
            own = slice(*lost.indptr[row : row + 2])
            found[k] = Terms(np.r_[found[k].column, lost.indices[own]], np.r_[found[k].entry, lost.data[own]])
    return found


def exact_products(rows: Rows, chosen: Int64s, vector: Array, unit: Float64s) -> Float64s:
    """Of these rows with the vector, in each row's unit. Each term is rounded, but not the sum."""
    products = (entry * vector[column] for column, entry in terms_of(rows, chosen))
    return np.array([_sum_over(*pair) for pair in zip(products, unit.tolist(), strict=True)])


def _sum_over(terms: Array, unit: float) -> float:
    """Rounded once. Dividing by a power of two adds no rounding, which spares the fractions."""
    if math.frexp(unit)[0] == 0.5 and unit < 2.0**900:
        return math.fsum(terms.tolist()) / unit
    return float(exact_sum(terms) / Fraction(unit))


@functools.lru_cache(maxsize=256)
def meant_share(share: float) -> Fraction:
    """A share such as 1/3 is taken to mean just that."""
    return Fraction(share).limit_denominator(2**31)


def held_exactly(terms: Terms, labels: Int64s) -> tuple[dict[int, int], Fraction]:
    """Return what each part holds of a row, if it has any of its entries: as whole multiples of a quantum."""
    mantissa, exponent = np.frexp(terms.entry)
    whole, finest = np.ldexp(mantissa, 53).astype(np.int64), int(exponent.min(initial=0))
    held: dict[int, int] = defaultdict(int)
    listed = labels[terms.column].tolist(), whole.tolist(), (exponent - finest).tolist()
    for part, digits, shift in zip(*listed, strict=True):
        held[part] += digits << shift
    return held, Fraction(1, 1 << (53 - finest))


def exact_deviations(terms: Terms, labels: Int64s, shares: Float64s, unit: float) -> Float64s:
    """Return each part's deviation in one row, in multiples of `unit`. Only the last division rounds."""
    held, quantum = held_exactly(terms, labels)
    total, (above, below) = sum(held.values()), unit.as_integer_ratio()
    ratios = (meant_share(share).as_integer_ratio() for share in shares.tolist())
    return np.array(
        [
            (held.get(part, 0) * whole - share * total) * below / (whole * above * quantum.denominator)
            for part, (share, whole) in enumerate(ratios)
        ]
    )
