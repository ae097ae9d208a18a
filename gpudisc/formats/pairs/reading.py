"""Reading an incidence table from its files. Only distinct ids, and a few bytes a pair, stay in memory."""

import contextvars
import itertools
import operator
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...backends.array_types import Float64s
from ...backends.cpu.host_threads import on_threads
from ...errors import InputError
from ...inputs.named import NamedMatrix
from ..files.extras import arrow, has_arrow
from ..files.folders import DataFile
from ..files.limits import memory
from ..files.reading import Reading
from ..tables.schemas import UNTYPED, Schema, check_same_schema
from .blocks import Block, blocks_of
from .ids import NumberedIds, Numbering, in_rising_order, warn_of_two_spellings
from .matrix import matrix_of_pairs

# This many files are opened at once, so that the waits for a store overlap.
FILES_AHEAD = 4
# Making the matrix takes at least this many bytes for each pair.
PAIR_BYTES = 20


class Pairs(NamedTuple):
    """The pairs of some files. Their ids are numbered in the order of first mention."""

    schema: Schema
    sets: NumberedIds
    items: NumberedIds
    weights: Float64s | None


def read_pairs(files: Sequence[DataFile], reading: Reading) -> tuple[str, NamedMatrix]:
    """Return the files' format, and the matrix of the pairs in the fields that `reading` names."""
    if (pairs := pairs_in(files, reading)) is None:
        raise InputError("it holds no pairs")
    schema, sets, items, weights = pairs
    del pairs  # so that the first numbers are freed once there are new ones
    warn_of_spellings(schema, sets.ids, items.ids)
    sortings = [
        partial(in_rising_order, numbered, is_untyped=kind == UNTYPED)
        for numbered, kind in zip((sets, items), schema.types.values(), strict=False)
    ]
    sets, items = on_threads(operator.call, sortings)
    del sortings
    if has_arrow():
        arrow().default_memory_pool().release_unused()
    matrix = matrix_of_pairs(sets.number, items.number, weights, shape=(len(sets.ids), len(items.ids)))
    return schema.format, NamedMatrix(
        matrix, sets.ids, items.ids, is_sets=True, item_field=list(schema.types)[1]
    )


def warn_of_spellings(schema: Schema, set_ids: Sequence[Any], item_ids: Sequence[Any]) -> None:
    """Warn of ids that text may have spelled in two ways."""
    for ids, (field, kind) in zip((set_ids, item_ids), schema.types.items(), strict=False):
        if kind == UNTYPED:
            warn_of_two_spellings(ids, field)


def pairs_in(files: Sequence[DataFile], reading: Reading) -> Pairs | None:
    """Return the pairs of these files, or None if they have no records."""
    sets, items = Numbering(), Numbering()
    schema, weights, count = None, [], 0
    for block in _blocks_in(files, reading):
        schema = schema or block.schema
        check_same_schema(block.schema, schema)
        count += len(block.sets)
        if PAIR_BYTES * count > memory():
            raise InputError(
                f"{count:,} of its pairs fill the {memory() / 1e9:.3g} GB here; add memory or workers"
            )
        on_threads(operator.call, [partial(sets.add, block.sets), partial(items.add, block.items)])
        if block.weights is not None:
            weights.append(block.weights)
    if schema is None:
        return None
    return Pairs(schema, sets.finish(), items.finish(), np.concatenate(weights) if weights else None)


def _blocks_in(files: Sequence[DataFile], reading: Reading) -> Iterator[Block]:
    """Yield the blocks of all files in their order, while threads fetch the first block of the next few."""
    unopened = (blocks_of(file, reading) for file in files)
    begun = deque[tuple[Future[list[Block]], Iterator[Block]]]()
    with ThreadPoolExecutor(FILES_AHEAD) as pool:
        while True:
            for blocks in itertools.islice(unopened, FILES_AHEAD - len(begun)):
                begun.append((pool.submit(contextvars.copy_context().run, _first_of, blocks), blocks))
            if not begun:
                return
            first, rest = begun.popleft()
            yield from first.result()
            yield from rest


def _first_of(blocks: Iterator[Block]) -> list[Block]:
    return list(itertools.islice(blocks, 1))
