"""A level: one contraction of the columns, and the way back."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ...backends.array_types import Int32s, Int64s, Signs
from ...backends.arrays import owners
from ...backends.interface import Columns
from ...backends.memory import library_of
from ..job import Job


class Level(NamedTuple):
    """Column j of the finer level went, times relation[j], into column part[j] of `columns`.

    A part beyond the last column stands for the offset: that column's sign is settled, as relation[j].
    """

    columns: Columns
    part: Int32s
    relation: Signs

    @classmethod
    def of(cls, columns: Columns, edge: Int64s, signs: Signs, order: Int64s | None = None) -> Self:
        """From the arguments and the result of `merge`."""
        if order is None:
            return cls(columns, owners(edge), signs)
        xp = library_of(order)
        part, relation = xp.empty(len(order), np.int32), xp.empty(len(order), np.int8)
        part[order], relation[order] = owners(edge), signs
        return cls(columns, part, relation)


def expand(job: Job, levels: Sequence[Level], signs: Signs | None = None) -> Signs:
    """The finest level's signs, from those of the coarsest. None will do if that has no columns."""
    xp = job.backend.xp
    finer: Signs = xp.zeros(0, np.int8) if signs is None else signs
    for level in reversed(levels):
        with_offset = xp.concatenate([finer, xp.ones(1, np.int8)])
        finer = level.relation * job.backend.unshuffle_signs(level.part, with_offset)
    return finer
