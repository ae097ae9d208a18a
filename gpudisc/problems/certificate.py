"""The last word on every result: that it keeps its guarantee, and whether it is optimal."""

from typing import NamedTuple, Self

from ..engine.problem import Answer, Goal
from ..errors import GpudiscError
from ..inputs.checked import Matrix


def certify(holds: object, what: str) -> None:
    if not holds:
        raise GpudiscError(f"{what} failed their final check; this is a fault in gpudisc or in the hardware")


class Proof(NamedTuple):
    """What is known of the optimum, in the caller's objective."""

    lower_bound: float
    is_proven_optimal: bool = False  # an exact search showed that the answer is optimal

    @classmethod
    def of(cls, answer: Answer, goal: Goal, *, is_equivalent: bool = True) -> Self:
        """A lower bound holds with dropped rows too. A proof of optimality needs an equivalent problem."""
        return cls(answer.lower_bound * goal.objective_per_value, answer.is_proven_optimal and is_equivalent)

    def verdict(
        self, matrix: Matrix, objective: str, discrepancy: float, *, granularity: float, is_at_least: bool
    ) -> tuple[float, bool]:
        """The lower bound to report, and whether the answer is optimal in exact arithmetic.

        No two values are closer than `granularity`. `is_at_least` says that the worst row can do no better.
        """
        is_proven = (
            self.is_proven_optimal or is_at_least or discrepancy - self.lower_bound < 0.75 * granularity
        )
        if not matrix.rows.is_exact:  # the entries as given may differ in their last bits
            return max(min(self.lower_bound, discrepancy) - matrix.input_error(objective), 0.0), False
        if is_proven:
            return discrepancy, True
        return min(self.lower_bound, discrepancy), False
