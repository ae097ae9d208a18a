"""What the workers tell the caller when a job is done."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..inputs.checked import Matrix
from ..problems.results import Balance, Split


class Usage(NamedTuple):
    """Of one worker, in the job's last attempt."""

    sent: int  # bytes, to the other workers
    seconds: float  # of its process's CPU time
    first_checkpoint: int  # the one that it went on from, or 0


class Report(NamedTuple):
    result: Any  # a Balance or a Split, from the first worker only
    columns: int
    entries: int
    bound: float  # the largest, as the objective counts it
    input_format: str | None = None  # of the first shard's file
    usage: Sequence[Usage] = ()


def report_of(result: Balance | Split, matrix: Matrix, objective: str, input_format: str | None) -> Report:
    """Return the report on a result for this matrix."""
    bound = matrix.discrepancy(result.bounds / matrix.unit, objective)
    return Report(
        result,
        columns=matrix.rows.shape[1],
        entries=matrix.rows.entries,
        bound=bound,
        input_format=input_format,
    )
