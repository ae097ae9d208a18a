"""The engine's matrix, with its columns spread over the workers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..backends.array_types import Float64s, Int64s, Signs
from ..backends.arrays import offsets_of
from ..backends.interface import Backend, Columns
from ..backends.memory import move, move_columns_to
from ..engine.columns import side_by_side, window
from .communicator import Communicator

# In place of an array that is on other machines, and that the call at hand does not read.
ABSENT: Any = None


class Span(NamedTuple):
    """Neighbouring columns of one shard, on this worker's device."""

    shard: int
    columns: Columns
    first: int  # among all the signs

    @property
    def positions(self) -> slice:
        return slice(self.first, self.first + self.columns.shape[1])


class ColumnBlock(NamedTuple):
    """Columns as they travel, with their positions among all the signs, and their signs."""

    columns: Columns
    positions: Int64s
    signs: Signs

    @classmethod
    def of(cls, columns: Columns, positions: Int64s, signs: Signs) -> Self:
        return cls(move_columns_to(columns, np), positions, signs[positions])


@dataclass(frozen=True, kw_only=True)
class ShardedColumns(Columns):
    """`value` only says whether there are values.

    An array of signs runs shard after shard, and each worker keeps only those of its local shards up to date.
    A range of columns means that share of every shard, so that all workers have work in each step.
    """

    communicator: Communicator
    local: dict[int, Columns]
    widths: Sequence[int]
    size: int
    most: int

    @classmethod
    def of(cls, communicator: Communicator, local: dict[int, Columns]) -> Self:
        facts = communicator.gather(
            {k: (each.shape[1], each.entries, each.entries and each.longest) for k, each in local.items()}
        )
        widths, entries, longest = zip(*facts.values(), strict=True)
        one = next(iter(local.values()))
        shape, value = (one.shape[0], sum(widths)), None if one.value is None else np.zeros(0)
        return cls(
            shape,
            ABSENT,
            ABSENT,
            value,
            communicator=communicator,
            local=local,
            widths=widths,
            size=sum(entries),
            most=max(longest),
        )

    @property
    def entries(self) -> int:
        return self.size

    @property
    def longest(self) -> int:
        return self.most

    @cached_property
    def firsts(self) -> list[int]:
        """Each shard's place among the signs."""
        return offsets_of(np.array(self.widths)).tolist()

    def spans(self, first: int, last: int) -> Iterator[Span]:
        """This worker's part of a range. Shards are out of phase, so that a short range is short in all."""
        n = self.shape[1]
        for k, columns in self.local.items():
            begin, end = ((self.widths[k] * at + n * k // len(self.widths)) // n for at in (first, last))
            yield Span(k, window(columns, begin, end), self.firsts[k] + begin)

    def row_sums(self, device: Backend, factors: Iterable[Float64s], *, squared: bool = False) -> Int64s:
        """`add_columns` over all workers, given a vector of factors for each of this worker's shards."""
        sums = [
            device.add_columns(local, device.xp.asarray(factor), squared=squared)
            for local, factor in zip(self.local.values(), factors, strict=True)
        ]
        return self.communicator.combine(move(sum(sums), np))

    def gathered(self, first: int, last: int, signs: Signs) -> ColumnBlock:
        """A range, for every worker."""
        spans = self.spans(first, last)
        return joined(
            self.communicator.gather(
                {span.shard: ColumnBlock.of(span.columns, np.r_[span.positions], signs) for span in spans}
            )
        )


def joined(shares: dict[int, ColumnBlock]) -> ColumnBlock:
    columns, positions, signs = zip(*shares.values(), strict=True)
    return ColumnBlock(side_by_side(columns), np.concatenate(positions), np.concatenate(signs))
