"""What the schedule asks of a kind of move."""

from abc import ABC, abstractmethod

from ...backends.array_types import Array, Float64s, Int64s
from ...backends.arrays import repeatable_sum
from ...backends.interface import Cost, Worst


class Moves(ABC):
    """An answer that sweeps of moves change in place."""

    answer: Array  # signs, or a part for each column
    sums: Int64s  # each row's error under that answer
    worst: Worst | None = None  # of those sums, if the latest sweep has found it
    cap: float  # on a row's cost, so that a column's score fits 62 bits

    work: float  # so far, in entries scored
    budget: float  # the work that one unit of effort buys
    patience: float  # the sweeps without headway that one unit of effort sits out

    @abstractmethod
    def sweep(self, cost: Cost, most_steps: int) -> bool:
        """Give each column a chance to lower the cost. False if the steps ran out first."""

    def sum_of_squares(self, scale: Float64s) -> float:
        errors = self.sums * scale
        return float(repeatable_sum(errors * errors))
