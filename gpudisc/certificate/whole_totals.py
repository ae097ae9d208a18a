"""What follows for a split if each part holds a whole multiple of a row's quantum.

Let the shares be fractions with the common denominator D. Counted in quanta, every deviation is then a
multiple of 1 / D. And a row is shared out best by largest remainders: each target is rounded down, and the
quanta that are left go to the parts that lost most by that.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Float64s
from ..backends.arrays import distinct
from ..inputs.checked import Matrix
from ..inputs.exact_sums import meant_share

# A total of fewer quanta than this is exact in float64.
MOST_QUANTA = 2.0**52
# A bound in floats is lowered by this share of the row's sum of magnitudes, which covers its rounding.
ROUNDING = 2.0**-49
# A limit on cost: the denominator times the number of different shares, unless all shares are equal.
MOST_REMAINDERS = 2**16


class Apportionment(NamedTuple):
    """How well some shares can divide a whole number."""

    denominator: int
    least_deviation: Float64s  # for each remainder of that number by the denominator


def denominator_of(shares: Float64s) -> int:
    """Return the common denominator of the shares, or 0 if they have no small one."""
    found = _apportionment(shares.tobytes())
    return 0 if found is None else found.denominator


def least_by_quanta(matrix: Matrix, shares: Float64s) -> Float64s:
    """Return, for each row, a lower bound on its largest deviation in any split with these shares.

    The bound holds because a part can only receive whole multiples of the row's quantum, the number that
    divides all its entries. It is 0 for a row whose quantum is unknown.
    """
    xp = matrix.backend.xp
    is_countable = matrix.l1_norm < matrix.quantum * MOST_QUANTA
    quanta = xp.where(is_countable, abs(matrix.total) / matrix.quantum, 0.0)
    if (found := _apportionment(shares.tobytes())) is not None:
        return xp.asarray(found.least_deviation)[quanta.astype(np.int64) % found.denominator] * matrix.quantum
    least = xp.zeros(len(quanta))
    for share in distinct(shares).tolist():
        least = xp.maximum(least, abs(quanta * share - xp.rint(quanta * share)) - quanta * ROUNDING)
    return least * matrix.quantum


@functools.lru_cache(maxsize=16)
def _apportionment(packed_shares: bytes) -> Apportionment | None:
    """Return the table for the shares with these bytes, or None if they have no small common denominator."""
    shares, parts_with = np.unique(np.frombuffer(packed_shares), return_counts=True)
    if len(shares) ** 2 > MOST_REMAINDERS:  # the denominator is at least their number
        return None
    fractions = [meant_share(share) for share in shares.tolist()]
    denominator = math.lcm(*(each.denominator for each in fractions))
    if len(shares) > 1 and denominator * len(shares) > MOST_REMAINDERS:
        return None
    numerators = np.array([int(each * denominator) for each in fractions])
    are_as_meant = abs(numerators / denominator - shares).max() < ROUNDING
    if not are_as_meant or numerators @ parts_with != denominator:
        return None

    # These tables have a line for each remainder of the total, and a column for each share.
    lost = np.arange(denominator)[:, None] * numerators % denominator
    order = np.argsort(-lost, axis=1, kind="stable")
    lost, parts = np.take_along_axis(lost, order, axis=1), parts_with[order]
    quanta_left = (lost * parts).sum(axis=1, keepdims=True) // denominator
    parts_so_far = parts.cumsum(axis=1)
    is_any_raised = parts_so_far - parts < quanta_left
    is_any_lowered = parts_so_far > quanta_left
    deviation = np.maximum((denominator - lost) * is_any_raised, lost * is_any_lowered)
    return Apportionment(denominator, deviation.max(axis=1) / denominator)
