"""What a search minimises, and the order in which it prefers one answer to another."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from ..backends.array_types import Array, Float64s, Int64s

# An answer is kept only within this share of its bound. The rest covers the truncation of entries.
KEPT_SHARE = 0.995


class Key(NamedTuple):
    """The rank of an answer. The incumbent compares keys field by field, and keeps the lower."""

    size_violation: int  # the weight by which the parts miss their sizes
    worst_violation: float  # of a limit
    total_violation: float
    cost: int  # of a rounding
    value: float
    unevenness: float  # the sum of squares, where lowering that is worth moving a column from its start
    moves: int  # the columns that have left their start
    tie: float  # any further sign of progress, such as fewer rows near the value

    @property
    def violations(self) -> tuple[int, float, float]:
        """The fields that say how far the answer is from feasible."""
        return self.size_violation, self.worst_violation, self.total_violation


@dataclass(frozen=True, kw_only=True)
class Objective:
    """Minimise an answer's *value*, the largest |row error| times its scale, within each row's bound."""

    # These have a number for each row, in the engine's units.
    scale: Float64s
    bound: Float64s  # infinite where no answer can break it
    floor: Float64s  # no answer has a smaller |error|
    is_excess: bool = False  # only an error above zero counts
    cost: Int64s | None = None  # of each column's +1, less that of its -1; it comes before the value

    # These are on the scale of values.
    lower_bound: float = 0.0
    good_enough: float = 0.0  # no row is worth bringing below this
    typical_entry: float  # times its scale, in the row where that is largest
    granularity: float = 0.0  # if not 0, the caller's entries allow no two values that are closer than this
    is_integral: bool = False  # all values are multiples of the granularity
    quantum: float = 0.0  # if not 0, all that a part of a split may hold of any row is a multiple of this
    discrepancy_per_value: float  # converts a value to the caller's discrepancy

    # This gives the figure that the caller is told for an assignment, from the caller's entries. Where two
    # values differ by more than `tolerance`, the measure orders them alike.
    measure: Callable[[Array], float] | None = None
    tolerance: float = 0.0

    # If this is given, the value is instead the sum of the squares of the deviations, each times this scale.
    square_scale: Float64s | None = None
    # Where some rows count for little in that sum, a search first steers by each of these scales in turn.
    steering_scales: tuple[Float64s, ...] = ()
    even_below: float = 0.0  # a row cannot be bettered once its error is below this

    @property
    def is_squares(self) -> bool:
        """Whether the value is a sum of squares."""
        return self.square_scale is not None

    @property
    def scale_of_squares(self) -> Float64s:
        """Each row's scale in the sum of squares, whether that sum is the value or only breaks ties."""
        return self.scale if self.square_scale is None else self.square_scale

    def doubled(self) -> Self:
        """Return the objective for errors twice as large, as when a move from 0 to 1 becomes a flip."""
        return replace(
            self,
            bound=2 * self.bound,
            floor=2 * self.floor,
            lower_bound=2 * self.lower_bound,
            good_enough=2 * self.good_enough,
            discrepancy_per_value=self.discrepancy_per_value / 2,
            granularity=2 * self.granularity,
            tolerance=2 * self.tolerance,
        )

    def of_rows(self, index: Int64s) -> Self:
        """Return the objective for these rows alone. Its scales for a sum of squares are not kept in step."""
        return replace(self, scale=self.scale[index], bound=self.bound[index], floor=self.floor[index])

    def measured_through(self, expand: Callable[[Array], Array]) -> Self:
        """Return the objective for a subproblem, whose assignments `expand` turns into whole ones."""
        measure = self.measure
        return (
            self if measure is None else replace(self, measure=lambda assignment: measure(expand(assignment)))
        )

    def as_guide(self) -> Self:
        """Return the objective "lower the largest scaled error", for a search whose outcome another judges.

        Its errors need not be the caller's, so it claims no floor and has no measure.
        """
        return replace(
            self,
            scale=self.scale_of_squares,
            floor=self.floor * 0,
            lower_bound=0.0,
            measure=None,
            square_scale=None,
            steering_scales=(),
        )
