"""The last word on every result: its discrepancy by the caller's entries, and whether it is optimal."""

from typing import NamedTuple, Self

import numpy as np

from ..backends.array_types import Float64s, Int64s, Signs
from ..engine.problem import Answer, Problem
from ..errors import GpudiscError
from ..inputs.checked import Matrix
from .lower_bounds import (
    are_at_lower_bounds,
    granularity_of,
    least_deviations,
    least_rounding_errors,
    overfill_bound,
)

# The recheck of a rounding rounds each product, so it errs by at most this share of a row's magnitudes.
RECHECK_ERROR = 2.0**-50


def certify(holds: object, what: str) -> None:
    """Raise an error unless a guarantee holds. `what` names the things that were checked."""
    if not holds:
        raise GpudiscError(f"{what} failed their final check; this is a fault in gpudisc or in the hardware")


class Proof(NamedTuple):
    """What a search has shown about the optimum, in the caller's objective."""

    lower_bound: float
    is_proven_optimal: bool = False  # an exact search showed that the answer is optimal

    @classmethod
    def of(cls, answer: Answer, problem: Problem, *, is_equivalent: bool = True) -> Self:
        """Return what the engine's answer proves for the caller's matrix.

        A lower bound holds even if presolve dropped rows. Optimality holds only for an equivalent problem.
        """
        return cls(
            answer.lower_bound * problem.objective.discrepancy_per_value,
            answer.is_proven_optimal and is_equivalent,
        )


class Verdict(NamedTuple):
    """The three figures that a result reports about its quality."""

    discrepancy: float
    lower_bound: float
    optimal: bool  # in exact arithmetic


def verdict_on_signs(matrix: Matrix, objective: str, proof: Proof, signs: Signs, sums: Float64s) -> Verdict:
    """Return the discrepancy of these signs, a lower bound, and whether they are optimal.

    `sums` are the matrix's row sums under the signs.
    """
    discrepancy, floor = matrix.discrepancies([sums, matrix.least], objective)
    is_at_floor = discrepancy <= floor * (1 + 2**-20) and matrix.is_at_least(signs, sums, objective)
    granularity = matrix.granularity(objective)
    return _verdict(matrix, objective, proof, discrepancy, granularity=granularity, is_at_floor=is_at_floor)


def verdict_on_split(
    matrix: Matrix,
    objective: str,
    proof: Proof,
    largest: Float64s,
    shares: Float64s,
    *,
    labels: Int64s | None = None,
    sizes: Int64s | None = None,
) -> Verdict:
    """Return a split's discrepancy, a lower bound, and whether it is optimal.

    `largest` is each row's largest deviation that counts, and `sizes` are the counts that every split must
    have.

    Without the labels, as on a cluster, the bounds from huge entries are not tried.
    """
    discrepancy, floor = matrix.discrepancies(
        [largest, least_deviations(matrix, shares, objective)], objective
    )
    lower_bound = max(proof.lower_bound, floor)
    is_at_floor = len(shares) == 1 or not matrix.has_counted_entries
    if labels is not None and not is_at_floor and not matrix.is_uniform:
        lower_bound = max(lower_bound, overfill_bound(matrix, shares, sizes, objective))
        if 0 < discrepancy <= lower_bound * (1 + 2**-20):
            may_be_worst = matrix.errors(largest, objective) >= discrepancy * (1 - 2**-30)
            rows = matrix.backend.xp.flatnonzero(may_be_worst)
            is_at_floor = are_at_lower_bounds(matrix, rows, labels, shares, sizes, objective)
    proof, granularity = proof._replace(lower_bound=lower_bound), granularity_of(matrix, shares, objective)
    return _verdict(matrix, objective, proof, discrepancy, granularity=granularity, is_at_floor=is_at_floor)


def verdict_on_rounding(matrix: Matrix, objective: str, proof: Proof, errors: Float64s) -> Verdict:
    """Return the discrepancy of these rounding errors, a lower bound, and whether it is optimal."""
    xp, noise = matrix.backend.xp, matrix.l1_norm * RECHECK_ERROR
    if objective == "excess":
        discrepancy = matrix.discrepancy(errors, objective)
        return _verdict(matrix, objective, proof, discrepancy, granularity=0.0, is_at_floor=not discrepancy)
    certain_floors = xp.maximum(least_rounding_errors(matrix, errors) - noise, 0.0)
    certain_errors = xp.maximum(abs(errors) - noise, 0.0)
    discrepancy, floor, certain_worst = matrix.discrepancies(
        [errors, certain_floors, certain_errors], objective
    )
    may_be_worst = matrix.errors(abs(errors) + noise, objective) >= certain_worst
    cannot_improve = (abs(errors) + noise < matrix.quantum / 2) | ~matrix.is_counted
    is_at_floor = bool((cannot_improve | ~may_be_worst).all())
    proof = proof._replace(lower_bound=max(proof.lower_bound, floor))
    return _verdict(matrix, objective, proof, discrepancy, granularity=0.0, is_at_floor=is_at_floor)


def _verdict(
    matrix: Matrix, objective: str, proof: Proof, discrepancy: float, *, granularity: float, is_at_floor: bool
) -> Verdict:
    """Decide whether a discrepancy is optimal.

    No two discrepancies are closer than `granularity`. `is_at_floor` says that no worst row can do better.
    """
    lower_bound = min(proof.lower_bound, discrepancy)
    if not matrix.rows.is_exact:  # the entries as given may differ in their last bits
        return Verdict(discrepancy, max(lower_bound - matrix.input_error(objective), 0.0), optimal=False)
    if proof.is_proven_optimal or is_at_floor or discrepancy - proof.lower_bound < 0.75 * granularity:
        return Verdict(discrepancy, discrepancy, optimal=True)
    return Verdict(discrepancy, lower_bound, optimal=False)


def missed_amount(column_sizes: Float64s, group: Int64s | None, labels: Int64s, shares: Float64s) -> float:
    """Return the most by which a part is off its share of the column sizes, or 0 if that is allowed.

    A part may be off by the largest size of a column, or of a group. All arrays are on the host.
    """
    largest = column_sizes.max()
    sizes = column_sizes / largest  # so that no sum overflows
    allowed = 1.0 if group is None else np.bincount(group, sizes).max()
    held = np.bincount(labels, sizes, len(shares))
    missed = abs(held - shares * held.sum()).max()
    return float(missed * largest) if missed > allowed + held.sum() * 2**-40 else 0.0
