"""Rechecking a sharded result in one process, which holds one shard at a time."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..backends.array_types import Array, Signs
from ..backends.choice import fastest_cpu_backend
from ..certificate.bounds import bound_of_signs
from ..certificate.recheck import Proof
from ..engine.job import Job
from ..problems.balance import measured_balance
from .communicator import Communicator
from .plan import measured_split, plan_of
from .report import Report, report_of
from .rows import RowsBackend, ShardedMatrix, Sliced
from .settings import Settings
from .shards import Shard, Source, load


class _JobOnHost(Job):
    """A job that leaves its results where they are."""

    def export(self, *arrays: Any) -> list[Array]:
        """Return the arrays as they are, since the signs may be in files."""
        return list(arrays)


def verify_shards(
    sources: Sequence[Source], assignment_for: Callable[[int], Sliced], settings: Settings
) -> tuple[Report, bool]:
    """Return the report, and whether the sizes are as asked. `assignment_for` takes the column count."""
    objective, shard_numbers = settings.objective, range(len(sources))
    if settings.row_weights is not None:
        settings = settings.with_row_weights(load(sources[0]))
    formats: dict[int, str | None] = {}

    def loaded(k: int) -> Shard:
        shard = load(sources[k])
        formats[k] = shard.format
        return shard

    with closing(fastest_cpu_backend(None)) as host, np.errstate(all="ignore"):
        shards = RowsBackend(
            host,
            host,
            Communicator.alone(),
            local=shard_numbers,
            load=loaded,
            keeps_shards=False,
        )
        job, matrix = (
            _JobOnHost(host, 0, progress=lambda done: None),
            ShardedMatrix(shards, settings.row_weights),
        )
        stored = assignment_for(shards.rows.shape[1])
        if settings.parts is not None:
            plan = plan_of(matrix, settings.parts, exact_sizes=settings.keeps_sizes)
            split = measured_split(job, matrix, plan, stored, objective, Proof(0.0), method="verify")
            return report_of(split, matrix, objective, formats[0]), bool(abs(split.shortfall).max() <= 1)
        proof, bound = Proof(matrix.lower_bound(objective)), bound_of_signs(matrix, settings.keeps_sizes)
        sides = measured_balance(
            job, matrix, cast(Signs, stored), objective, proof, method="verify", bound=bound
        )
        lead = sum(int(stored[shards.positions(k)].sum()) for k in shard_numbers)
        report = report_of(replace(sides, signs=np.zeros(0, np.int8)), matrix, objective, formats[0])
        return report, abs(lead) <= 1 or not settings.keeps_sizes
