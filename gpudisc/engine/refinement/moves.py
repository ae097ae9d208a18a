"""What a local search asks of a kind of move."""

from abc import ABC, abstractmethod

from ...backends.array_types import Array, Int64s
from ...backends.interface import Cost, Worst
from ..resumable import Resumable
from .incumbent import Incumbent


class Moves(Resumable, ABC):
    """An assignment that sweeps of moves change in place."""

    assignment: Array  # a sign or a part for each column
    sums: Int64s  # each row's error under that assignment
    cost_cap: float  # on a row's cost, so that a column's score fits 62 bits
    patience: float  # the sweeps without progress that the first unit of effort sits out

    @abstractmethod
    def sweep(self, cost: Cost, most_steps: int) -> bool:
        """Give each column a chance to lower the cost. False if the steps ran out first."""

    @abstractmethod
    def offer_to(self, best: Incumbent, target: float) -> Worst:
        """Offer the assignment after a sweep. Returns how its rows stand against the target."""


def cost_cap_for(longest_column: int) -> float:
    """A swap moves two columns, so twice this many costs must add up within 62 bits."""
    return float(1 << min(50, 62 - (2 * longest_column).bit_length()))
