"""Rechecking an answer's limits against the caller's own numbers, and warning of those it breaks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Bools, Float64s, Int64s
from ..backends.memory import move, move_all
from ..inputs.checked import Matrix
from ..inputs.fractions import NOISE
from ..inputs.limits import ROUNDING, LimitedRows, noise_of
from .part_sums import part_sums


class Complaint(NamedTuple):
    """The warning for an answer that breaks its limits, in three pieces that `str` joins."""

    verdict: str  # on whether any answer could keep them
    fault: str  # which limit is broken, and by how much
    advice: str = ""  # on what the caller could try

    def __str__(self) -> str:
        return f"{self.verdict}: {self.fault}" + f". {self.advice}" * bool(self.advice)


class Violations(NamedTuple):
    """The broken limits, on the host. A rounding has them all in part 0."""

    limits: LimitedRows
    limited_row: Int64s
    part: Int64s
    held: Float64s

    @property
    def limit(self) -> Float64s:
        """The limit that each breaks."""
        place = self.limited_row, self.part % self.limits.low.shape[1]
        return np.clip(self.held, self.limits.low[place], self.limits.high[place])

    @property
    def amount(self) -> Float64s:
        """By how much each is beyond its limit."""
        return abs(self.held - self.limit)

    def described(self, *, preferred: Int64s, part_names: Sequence[Any] | None) -> tuple[int, str]:
        """Return the worst of these limited rows, or else of all, and a sentence on its worst violation."""
        is_preferred = np.isin(self.limited_row, preferred)
        k = int(np.lexsort((-self.amount, ~is_preferred))[0])
        row, held, limit = int(self.limited_row[k]), self.held[k], self.limit[k]
        place = "" if part_names is None else f" in part {part_names[int(self.part[k])]}"
        side = "above its limit" if held > limit else "below its lower limit"
        others = f", and {len(self.held) - 1:,} more limit(s) are broken" if len(self.held) > 1 else ""
        return row, f"{self.limits.name_of(row)} has {held:.12g}{place}, {side} of {limit:.12g}{others}"


def _broken(limits: LimitedRows, row: Int64s, part: Int64s, held: Float64s, noise: Float64s) -> Violations:
    """Return those of these cells that are beyond their limits by more than rounding."""
    cells = Violations(limits, row, part, held)
    is_broken = cells.amount > ROUNDING * abs(cells.limit) + noise[row]
    return Violations(limits, row[is_broken], part[is_broken], held[is_broken])


def violations_of_split(limits: LimitedRows, labels: Int64s, parts: int) -> Violations:
    """Return the cells that are beyond their limits under these labels."""
    matrix, found = limits.matrix, []
    needs_entries, noise = (limits.low.max(axis=1) > 0) | (limits.high.min(axis=1) < 0), noise_of(matrix)
    for cells in part_sums(matrix, labels, parts):
        row = cells.row + cells.place.start
        row, part, held = move_all([row, cells.part, cells.sum * matrix.unit[row]], np)
        # In some rows, a cell without entries breaks its limit too.
        whole_rows = cells.place.start + np.flatnonzero(needs_entries[cells.place])
        empty = np.setdiff1d(whole_rows[:, None] * parts + np.arange(parts), row * parts + part)
        row, part, held = (
            np.r_[row, empty // parts],
            np.r_[part, empty % parts],
            np.r_[held, np.zeros(len(empty))],
        )
        found.append(_broken(limits, row, part, held, noise)[1:])
    return Violations(limits, *map(np.concatenate, zip(*found, strict=True)))


def complaint_of_split(
    violations: Violations, part_names: Sequence[Any], *, has_exact_sizes: bool
) -> Complaint:
    """Return what to say of a split that breaks limits, with the reason if a simple sum proves one."""
    reasons = _reasons_for_split(violations.limits, len(part_names))
    preferred = np.flatnonzero(np.any(list(reasons.values()), axis=0))
    row, fault = violations.described(preferred=preferred, part_names=part_names)
    for reason, holds in reasons.items():
        if holds[row]:
            return Complaint(f"no split can keep the limits, since {reason}", fault)
    advice = "If they can be kept, more effort may help" + ", or free sizes" * has_exact_sizes
    return Complaint("no way was found to keep the limits", fault, advice)


def _reasons_for_split(limits: LimitedRows, parts: int) -> dict[str, Any]:
    """Return simple proofs that limits cannot be met: each one's message, and the rows it applies to."""
    matrix, shape = limits.matrix, (len(limits.row), parts)
    low, high = np.broadcast_to(limits.low, shape), np.broadcast_to(limits.high, shape)
    in_units = (matrix.unit * each for each in (matrix.total, matrix.l1_norm, matrix.largest))
    total, l1, largest, count = move_all([*in_units, matrix.count], np)
    doubt = l1 * 2.0**-40
    return {
        "a row's total is above all its limits together": total > high.sum(axis=1) + doubt,
        "a row's total is below all its lower limits together": total < low.sum(axis=1) - doubt,
        "one entry alone is above the limit of every part": (total == l1)
        & (largest > high.max(axis=1) + doubt),
        "a row has fewer entries than there are parts that need one": count < (low > 0).sum(axis=1),
    }


class RowValues(NamedTuple):
    """A matrix times whole numbers, in the caller's units and on the host."""

    sums: Float64s
    noise: Float64s  # the most that rounding adds to each

    @classmethod
    def of(cls, matrix: Matrix, values: Int64s) -> "RowValues":
        """Multiply the matrix by these numbers."""
        vector = values.astype(np.float64)
        factor = 2.0 ** (int(abs(values).max()) if len(values) else 0).bit_length()  # `times` takes up to 1
        sums, magnitudes = matrix.times(vector / factor), matrix.times(abs(vector) / factor, absolute=True)
        return cls(*move_all([sums * factor * matrix.unit, ROUNDING * magnitudes * factor * matrix.unit], np))


def violations_of_rounding(limits: LimitedRows, values: Int64s) -> Violations:
    """Return the rows that are beyond their limits under these values."""
    row = np.arange(len(limits.row))
    return _broken(limits, row, row * 0, *RowValues.of(limits.matrix, values))


def unreachable_rows(limits: LimitedRows, floor: Int64s, is_free: Bools) -> Int64s:
    """Return the limited rows that break a limit however the free columns go up from these values."""
    matrix, (sums, noise), free = (
        limits.matrix,
        RowValues.of(limits.matrix, floor),
        is_free.astype(np.float64),
    )
    signed, magnitudes = (move(matrix.times(free, absolute=each) * matrix.unit, np) for each in (False, True))
    lowest, highest = sums + (signed - magnitudes) / 2, sums + (signed + magnitudes) / 2
    row, nearest = (
        np.arange(len(sums)),
        np.clip(np.clip(sums, limits.low[:, 0], limits.high[:, 0]), lowest, highest),
    )
    return _broken(limits, row, row * 0, nearest, noise + ROUNDING * magnitudes).limited_row


def complaint_of_rounding(violations: Violations, unreachable: Int64s) -> Complaint:
    """Return what to say of a rounding that breaks limits."""
    row, fault = violations.described(preferred=unreachable, part_names=None)
    if row in unreachable:
        return Complaint(
            "no rounding can keep the limits, since one is out of reach of floors and ceilings", fault
        )
    low, high = violations.limits.low[violations.limited_row], violations.limits.high[violations.limited_row]
    is_equation = (high - low <= NOISE * 2).any()
    advice = "Equations often have no rounding at all, and a MIP solver can tell" * bool(is_equation)
    return Complaint("no rounding was found that keeps the limits", fault, advice)
