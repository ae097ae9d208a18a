"""From the fields of samples to rows that make parts alike. docs/splitting.md lists the rows of each kind."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Array, Bools, Float64s, Int64s
from .fields import Amounts, Field, Labels, Numbers, Samples, combined, indicators, level_name, levels_of

# A numeric field with more distinct values than this is cut into this many quantiles instead.
MOST_LEVELS = 20
QUANTILES = 10
# A flag that is off this rarely gets a row for that too.
RARE = 0.05
# What a field's spread and shape count for, beside its mean. They count less where few fields compete, since
# the means can then be made far closer.
VARIANCE = 0.1
SHAPE = 0.1
MANY_FIELDS = 10
# With up to this many fields of labels, their combinations count too, for this share of what a label does,
MOST_COMBINED_FIELDS = 4
COMBINATION = 0.03
# if they could each have this many samples.
SAMPLES_PER_COMBINATION = 4


class Encoding(NamedTuple):
    """A matrix with a column for each sample."""

    rows: sp.csr_array
    names: list[str]
    importance: Float64s
    is_label: Bools  # whether the row's samples should reach every part
    row_weights: Float64s | None = None  # those of the rows' fields


class Classes(NamedTuple):
    """A lone field that gives each sample one class."""

    name: object
    codes: Int64s
    levels: Sequence[object]
    values: Float64s | None = None  # of the levels, centred and scaled, if they are numbers
    may_be_amounts: bool = False  # the numbers are scattered, as counts of seconds or pixels are


def classes_of(samples: Samples) -> Classes | None:
    field = samples.fields[0] if len(samples.fields) == 1 else None
    if isinstance(field, Labels):
        return Classes(field.name, field.codes, field.levels)
    if not isinstance(field, Numbers) or field.is_date:
        return None
    levels, codes, count = levels_of(field.values)
    known = np.isfinite(levels)
    numbers, singles, values = (
        levels[known].astype(np.float64),
        int((count == 1).sum()),
        np.zeros(len(levels)),
    )
    if len(numbers) > MOST_LEVELS and (numbers != np.rint(numbers)).any():
        return None
    width = (numbers[-1] / 2 - numbers[0] / 2) / len(numbers) * 2 if len(numbers) else 0.0
    is_close = width <= 2 and (numbers == np.rint(numbers)).all()
    if singles == samples.size or (2 * singles > samples.size and not is_close):
        return None
    values[known] = _centred(numbers, count[known])
    may_be_amounts = width > 4 and len(numbers) > 5 and 4 * singles > len(numbers)
    return Classes(field.name, codes, levels.tolist(), values, bool(may_be_amounts))


def encode(samples: Samples, *, weights: Float64s | None = None, exact_sizes: bool = True) -> Encoding:
    """With exact sizes, equal means are equal totals, and the commoner of two labels needs no row."""
    classes = classes_of(samples) if exact_sizes else None
    encoder = _Encoder(
        samples, weights, exact_sizes=exact_sizes, has_classes=bool(classes and not classes.may_be_amounts)
    )
    field_weights = np.ones(len(samples.fields)) if samples.field_weights is None else samples.field_weights
    blocks, row_weights = [], []
    for field, weight in zip(samples.fields, field_weights.tolist(), strict=True):
        for block in encoder.rows_for(field) if weight else ():
            blocks.append(block)
            row_weights += [weight] * len(block.names)
    pairs = zip(samples.fields, field_weights.tolist(), strict=True)
    labelled = [(field, weight) for field, weight in pairs if weight and isinstance(field, Labels)]
    for block in encoder.combination_rows([field for field, _ in labelled]):
        blocks.append(block)
        row_weights += [min(weight for _, weight in labelled)] * len(block.names)
    if weights is not None or not blocks:
        blocks.append(_block(np.ones((1, samples.size)), ["samples" if weights is None else "weight"]))
        row_weights.append(field_weights.max(initial=1.0))
    rows = sp.csr_array(sp.vstack([block.rows for block in blocks], format="csr"))
    if weights is not None:
        rows.data *= weights[rows.indices]
        rows.eliminate_zeros()
    return Encoding(
        rows=rows,
        names=[name for block in blocks for name in block.names],
        importance=np.concatenate([block.importance for block in blocks]),
        is_label=np.concatenate([block.is_label for block in blocks]),
        row_weights=None if samples.field_weights is None else np.array(row_weights),
    )


class _Encoder:
    def __init__(
        self, samples: Samples, weights: Float64s | None, *, exact_sizes: bool, has_classes: bool
    ) -> None:
        self._size, self._weights = samples.size, weights
        self._exact_sizes, self._has_classes = exact_sizes, has_classes
        self._crowding = min(len(samples.fields) / MANY_FIELDS, 1.0)

    def rows_for(self, field: Field) -> Iterator[Encoding]:
        if isinstance(field, Amounts):
            yield from self._amount_rows(field)
        elif isinstance(field, Labels):
            yield self._label_rows(field.name, field.codes, field.levels)
        else:
            yield from self._number_rows(field)

    def combination_rows(self, fields: Sequence[Labels]) -> Iterator[Encoding]:
        possible = math.prod(len(field.levels) for field in fields)
        if 1 < len(fields) <= MOST_COMBINED_FIELDS and possible * SAMPLES_PER_COMBINATION <= self._size:
            name, codes, levels = combined(fields)
            rows = indicators(codes, len(levels))
            # A sample counts alike in each of these rows, however few the row has.
            importance = COMBINATION * np.sqrt(np.diff(rows.indptr) / self._size)
            yield _block(rows, [level_name(name, level) for level in levels], importance)

    def _label_rows(self, name: object, codes: Int64s, levels: Sequence[object]) -> Encoding:
        """Each counts by its standard deviation, which is below its norm."""
        rows, names = indicators(codes, len(levels)), [level_name(name, level) for level in levels]
        count = np.diff(rows.indptr)
        kept = np.arange(len(levels))
        if len(levels) == 2 and self._exact_sizes:
            kept = count.argmin(keepdims=True)
        importance = np.sqrt(self._size / np.maximum(self._size - count, self._size * RARE))
        is_label = np.array([level is not None and level == level for level in levels], bool)
        return Encoding(rows[kept], [names[k] for k in kept], importance[kept], is_label[kept])

    def _amount_rows(self, field: Amounts) -> Iterator[Encoding]:
        rows, names = field.rows, [str(name) for name in field.names]
        count = np.diff(rows.indptr)
        counted, importance = np.unique(rows.tocoo().row[rows.data != 1]), np.ones(len(names))
        importance[counted] = self._rarity(count[counted])
        yield _block(rows, names, importance, is_label=True)
        if len(counted):
            yield _block(abs(rows[counted].sign()), [f"{names[k]} is not 0" for k in counted], SHAPE)
        if self._exact_sizes and len(full := np.flatnonzero(count > (1 - RARE) * self._size)):
            yield _block(rows[full].toarray() == 0, [f"{names[k]} is 0" for k in full])

    def _rarity(self, nonzeros: Array | int) -> Float64s:
        """An amount with few nonzeros counts for more, since one of them is a large share of its total."""
        return np.sqrt(np.sqrt(self._size / np.maximum(nonzeros, 1)))

    def _number_rows(self, field: Numbers) -> Iterator[Encoding]:
        name, known = field.name, np.isfinite(field.values)
        if not known.all():  # missing values, and each infinity
            odd, code, _ = levels_of(np.where(known, np.nan, field.values))
            yield _block(indicators(np.where(known, -1, code), len(odd)), [level_name(name, x) for x in odd])
        if not known.any():
            return
        if not self._exact_sizes:
            yield _block(np.where(known, field.values, 0)[None], [str(name)])
            return

        levels, code, count = levels_of(field.values[known])
        codes = np.full(self._size, -1)
        codes[known] = code
        if len(levels) <= 2 or self._has_classes:
            yield self._label_rows(name, codes, levels.tolist())
        if len(levels) > 2:
            weight = count if self._weights is None else np.bincount(code, self._weights[known])
            yield from self._moment_rows(name, codes, levels, weight)
            if not self._has_classes:
                yield self._shape_rows(name, codes, levels, count)

    def _moment_rows(self, name: object, codes: Int64s, levels: Array, weight: Array) -> Iterator[Encoding]:
        values = _centred(levels.astype(np.float64), weight)
        is_mostly_zero = weight[levels == 0].sum() > weight.sum() / 2
        if is_mostly_zero:  # which stays sparse, and whose few samples should reach every part
            total = np.r_[levels, 0][codes]
            yield _block(
                total[None],
                [str(name)],
                self._rarity((total != 0).sum()),
                is_label=not self._has_classes,
            )
        else:
            yield _block(np.r_[values, 0][codes][None], [f"{name}, centred and scaled"])
        if len(levels) > MOST_LEVELS and not self._has_classes:
            squares = np.r_[_centred(values * values, weight), 0][codes]
            yield _block(squares[None], [f"{name}, squared"], VARIANCE * self._crowding)

    def _shape_rows(self, name: object, codes: Int64s, levels: Array, count: Int64s) -> Encoding:
        """A sample counts alike in each of these rows, however few the row has."""
        names = [level_name(name, level) for level in levels[:MOST_LEVELS].tolist()]
        if len(levels) > MOST_LEVELS:
            deciles, decile, _ = levels_of((count.cumsum() - count) * QUANTILES // count.sum())
            codes, names = np.r_[decile, -1][codes], [f"{name} in decile {k + 1}" for k in deciles]
        rows = indicators(codes, len(names))
        return _block(rows, names, SHAPE * self._crowding * np.sqrt(np.diff(rows.indptr) / self._size))


def _block(
    rows: Array, names: list[str], importance: Float64s | float = 1.0, is_label: bool = False
) -> Encoding:
    every = np.ones(len(names))
    return Encoding(sp.csr_array(rows, dtype=np.float64), names, every * importance, every * is_label > 0)


def _centred(values: Float64s, weight: Array) -> Float64s:
    """Less their mean, and at most 1 in magnitude. The sum is exact, so it repeats on every machine."""
    if not len(values):
        return values
    values = values / 2 - values[len(values) // 2] / 2
    values = values / (abs(values).max() or 1.0)
    values = values - math.fsum((values * weight).tolist()) / (math.fsum(weight.tolist()) or 1.0)
    return values / (abs(values).max() or 1.0)
