"""The parts that each column may go to."""

from typing import NamedTuple

from ..backends.array_types import Array, Bools, Int64s
from ..backends.arrays import columns_of_table


class Allowed(NamedTuple):
    """A *pattern* for each column, and the parts that each pattern may go to. Pattern 0 may go anywhere."""

    pattern: Int64s
    table: Bools  # (patterns, parts)

    @property
    def is_restricted(self) -> Bools:
        """Whether some part is closed to each column."""
        return self.pattern > 0

    def permits(self, part: Array | int) -> Bools:
        """Return whether each column may go to this part, or to its own one of these parts."""
        return self.table.ravel()[self.pattern * self.table.shape[1] + part]

    def of_columns(self, index: Int64s) -> "Allowed":
        """Return the patterns of these columns alone."""
        return self._replace(pattern=self.pattern[index])

    def of_parts(self, parts: Int64s) -> "Allowed":
        """Return the patterns among these parts alone."""
        return self._replace(table=columns_of_table(self.table, parts))
