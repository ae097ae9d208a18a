"""What the caller asks of a sharded job."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

from ..errors import InputError
from ..options import OBJECTIVES, Options, check_choice
from .shards import Shard

# The options that a cluster lacks, each with the value that asks for nothing.
ONLY_IN_ONE_PROCESS: dict[str, object] = {
    **dict.fromkeys(
        ["fixed", "groups", "start", "max_moves", "apart", "columns", "sample_weight", "column_sizes"]
    ),
    **dict.fromkeys(["at_most", "at_least", "allowed"]),
    "unbiased": False,
    "method": "auto",
}


def first_lacking(given: Mapping[str, Any]) -> str | None:
    """Return the name of the first given option that a cluster lacks, if any."""
    for name, nothing in ONLY_IN_ONE_PROCESS.items():
        value = given.get(name, nothing)
        if type(value) is not type(nothing) or value != nothing:
            return name
    return None


def check_objective(objective: str) -> None:
    """Refuse an objective that a cluster lacks, or that is none at all."""
    if objective == "excess":
        raise InputError("a cluster lacks the objective excess; choose another, or run in one process")
    check_choice("objective", objective, OBJECTIVES)


class Settings(NamedTuple):
    """The arguments of a sharded job, as the workers get them."""

    objective: str
    options: Options
    parts: Any = None  # as `parts_of` takes them; None to balance
    keeps_sizes: bool = False  # equal sides, or exact sizes
    row_weights: Any = None  # or a function of a shard, where only the workers know the rows' names
    out_dir: str | PathLike[str] | None = None
    checkpoint: str | PathLike[str] | None = None
    # The caller's side fills these in.
    pairs: Sequence[str] | None = None  # the fields of an incidence table, as its files spell them
    core_entries: int = 0  # a limit on memory: every worker gets a copy of this many
    time_used: float = 0.0  # of the time limit, before this attempt

    def with_row_weights(self, shard: Shard) -> "Settings":
        """Return the settings with the row weights in the order of this shard's rows."""
        return self._replace(row_weights=self.row_weights(shard)) if callable(self.row_weights) else self
