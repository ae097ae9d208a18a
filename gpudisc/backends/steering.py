"""What decides the next step of a sweep or of the batches, as in steering.cuh.

On a GPU this state lives in device memory, and a kernel applies the same rules, so that the host can queue
many steps. On a CPU that lets them run in one call. The fields of each class are those of its struct.
"""

import functools
import struct
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from .array_types import Int64s

SALT_STEP = 0x9E3779B9

# A sweep's windows grow while this share of their proposals survives rescoring, and shrink otherwise.
SURVIVAL = 0.3
GROWTH = 1.25
SHRINKAGE = 0.7
FIRST_WINDOW = 256

# Moves between parts cost more to score than flips, so this share must survive while steps are plenty.
HIGH_SURVIVAL = 0.6
# With fewer gains than this in a step, the price of an excess moves only half way to what they call for.
FEW_GAINS = 8
# A sweep of moves that has not met the sizes after this many closing steps is undone. Most take about ten.
CLOSING_STEPS = 96
# A closing step chooses each move among up to this many columns,
WIDEST_CLOSING = 64
# and is sized for this many more moves than it needs, so that the last few have a wide choice.
SPARE_SURPLUS = 8
# Its window shrinks while there are more proposals than this for each that stands.
FLOOD = 16

# The most that parallel steps may take the potential to, in the units of the weights.
CEILING = 2**60
# Weights are evaluated in float32. A fall by less than one part in 2^this may be no fall at all.
WEIGHT_BITS = 13
# A batch takes at most this share of the remaining columns, which leaves enough to correct it.
LARGEST_SHARE = 0.1
# This few columns are signed in turn: the last ones matter most, and batches would save few steps.
LAST_COLUMNS = 32
# A batch is too bold if Phi falls by less than this share of the first-order prediction.
EFFICIENCY = 0.6
# At this damping, dither only decides columns that have next to no gradient.
LEAST_DAMPING = 0.01


def admits(before: int, after: int, allowance: int) -> bool:
    """Return whether the guard lets a step stand: the potential falls, or stays within its allowance."""
    return after <= max(before - (before >> WEIGHT_BITS), min(allowance, CEILING))


@dataclass(kw_only=True)
class Steered:
    """The next step takes columns [first, last)."""

    first: int = 0
    last: int = 0

    @property
    def is_running(self) -> bool:
        return self.first < self.last

    def words(self) -> Int64s:
        names, layout = self._layout()
        return np.frombuffer(bytearray(layout.pack(*(getattr(self, name) for name in names))), np.int64)

    def read(self, words: Int64s) -> None:
        names, layout = self._layout()
        vars(self).update(zip(names, layout.unpack(words.tobytes()), strict=True))

    @classmethod
    @functools.cache
    def _layout(cls) -> tuple[list[str], struct.Struct]:
        letters = "".join("d" if field.type is float else "q" for field in fields(cls))
        return [field.name for field in fields(cls)], struct.Struct(letters)


@dataclass(kw_only=True)
class Sweep(Steered):
    """One visit to each column, a window at a time."""

    columns: int
    left: int  # of the columns
    steps_left: int
    salt: int
    window: float
    entries: int = 0  # of all the columns, which the host may not know at first
    proposed: int = 0  # in all steps so far
    # The kernels' counts within a step.
    listed: int = 0
    proposing: int = 0
    flipped: int = 0
    # From `find_worst`, if the cost has a `value_scale`.
    worst_value: int = 0
    worst_share: int = 0
    rows_over: int = 0

    @staticmethod
    def over_all(columns: int, *, salt: int) -> "Sweep":
        """Return a sweep of one step, which takes every column."""
        return Sweep(last=columns, columns=columns, left=columns, steps_left=1, salt=salt, window=columns)

    def plan(self) -> None:
        width = min(int(self.window), self.left) if self.steps_left else 0
        self.last = min(self.first + width, self.columns)

    def steer(self, *, proposed: int, flipped: int, survival: float = SURVIVAL) -> None:
        width = self.last - self.first
        if flipped < survival * proposed and proposed - flipped > 2:
            self.window = max(self.window * SHRINKAGE, 2.0)
        elif width == int(self.window):
            self.window = min(self.window * GROWTH, self.columns / 2 + 1)
        self.first, self.left = self.last % self.columns, self.left - width
        self.steps_left -= 1
        self.proposed += proposed
        self.salt = (self.salt + SALT_STEP) & 0xFFFFFFFF
        self.plan()


class MoveCounts(NamedTuple):
    """The counts of the columns in one step of moves."""

    gaining: int  # whose best move would lower the rows' cost
    gain_bits: int
    listed: int  # that propose a move
    proposing: int  # those of them by which the window is steered
    moved: int  # of the latter


@dataclass(kw_only=True)
class PartSweep(Sweep):
    """A sweep of moves between parts, and then the closing steps that bring the parts back to their sizes.

    Costs span many powers of ten, so the price of an excess follows the gains that the columns find. In
    closing, it rises until enough columns propose to leave. So those that lose least go first.
    """

    parts: int
    size_cells: int  # the excesses that must end as allowed; none if sizes are free
    stiffness: float  # the price of one column of excess
    urgency: float = 1.0  # multiplies it in closing
    closing_steps_left: int = CLOSING_STEPS
    closing_width: int = 0  # a closing step takes this many columns for each that must move; 0 before closing
    surplus: int = 0  # the columns that must move
    rescanned: int = 0  # the columns of all closing steps so far
    # The kernels' counts within a step; see `MoveCounts`.
    gaining: int = 0
    gain_bits: int = 0
    mean_weight: int = 1  # of the columns

    @staticmethod
    def over_all(columns: int, *, salt: int) -> "PartSweep":
        """Return a sweep of one step, which takes every column and puts no price on the sizes."""
        return PartSweep(**vars(Sweep.over_all(columns, salt=salt)), parts=1, size_cells=0, stiffness=0.0)

    @property
    def all_steps_left(self) -> int:
        return self.steps_left + self.closing_steps_left

    @property
    def price(self) -> np.float32:
        """The stiffness of the price for a column of weight one."""
        return np.float32(self.stiffness * self.urgency / (self.mean_weight * self.mean_weight))

    def steer_moves(self, counts: MoveCounts, missed: int) -> None:
        """Plan the next step, after one that left the parts off their sizes by `missed` in all."""
        surplus = -(-missed // (2 * self.mean_weight))  # a move mends two parts
        may_end = self.closing_width or self.left == self.last - self.first or self.steps_left == 1
        self.surplus = surplus if may_end else 0
        self.proposed += counts.listed - counts.proposing
        if self.closing_width:
            self._steer_closing(counts)
        else:
            self._learn_stiffness(counts)
            has_spare_steps = self.window * self.steps_left >= 2 * self.left
            survival = HIGH_SURVIVAL if has_spare_steps else SURVIVAL
            self.steer(proposed=counts.proposing, flipped=counts.moved, survival=survival)
        if not self.is_running and self.surplus and self.closing_steps_left:
            self.closing_width = self.closing_width or WIDEST_CLOSING
            self.last = min(self.first + (self.surplus + SPARE_SURPLUS) * self.closing_width, self.columns)

    def _learn_stiffness(self, counts: MoveCounts) -> None:
        """Set the price, so that an excess of twice what a step brings a part costs a typical gain."""
        if not self.size_cells or not counts.gaining:
            return
        # The mean of the bits of floats is about their geometric mean.
        typical_gain = float(np.int32(counts.gain_bits // counts.gaining).view(np.float32))
        wanted = typical_gain / (2 + 2 * counts.gaining / self.parts)
        if counts.gaining < FEW_GAINS:
            wanted = float(np.sqrt(np.float32(wanted * self.stiffness)))
        self.stiffness = max(wanted, 1.0)

    def _steer_closing(self, counts: MoveCounts) -> None:
        """Plan the next closing step. If few columns propose, look at more before offering a higher price."""
        if counts.listed > FLOOD * (counts.moved + 1):
            self.closing_width = max(self.closing_width // 2, 1)
        elif self.closing_width < WIDEST_CLOSING:
            self.closing_width *= 2 if counts.listed < self.surplus else 1
        elif counts.listed <= self.surplus // 2:
            self.urgency = min(self.urgency * (2 if counts.listed else 6), 2.0**50)
        self.rescanned += self.last - self.first
        self.first = self.last = self.last % self.columns
        self.salt = (self.salt + SALT_STEP) & 0xFFFFFFFF
        self.closing_steps_left -= 1
        self.proposed += counts.proposing


@dataclass(kw_only=True)
class Batch(Steered):
    direction: int = 1  # -1 undoes it
    salt: int = 0
    dither: float = 0.0


@dataclass(kw_only=True)
class Batching(Batch):
    """Chooses batch sizes under the guard. Where the step budget forbids smaller ones, it raises the dither.

    Alike columns all have the same gradient and overshoot together. Dither lets only a share of them,
    in proportion to its size, follow it. It stops at the last columns, when `patience` falls below zero, or
    when the guard refuses a lone column, which leaves `most` at zero.
    """

    columns: int
    most: int  # columns in the next batch
    patience: int  # for refused batches
    tries: int = 0
    least_share: float  # of the remaining columns
    variance: float  # of a column's entry in an average row, over the rows
    damping: float = LEAST_DAMPING
    size: float = 1.0
    floor: float = 1.0
    gained: float = 0.0
    predicted: float = 0.0
    # The guard allows Phi its first value, and this much more for each column that is signed.
    allowance: int
    allowance_per_column: int
    # Phi, in two words, and the kernels' totals within a step.
    high: int
    low: int
    change_high: int = 0
    change_low: int = 0
    predicted_high: int = 0
    predicted_low: int = 0

    @property
    def value(self) -> int:
        """Of Phi. Far above the ceiling, one value is as bad as another."""
        return min((self.high << 32) + self.low, 4 * CEILING)

    def plan(self) -> None:
        left = self.columns - self.first
        self.last, self.direction = self.first, 1
        if left <= LAST_COLUMNS or self.patience < 0 or not self.most:
            return
        self.floor = max(left * self.least_share, 1.0)
        self.size = min(max(self.size, self.floor), left * LARGEST_SHARE)
        self.last += min(int(self.size), self.most)
        # At damping 1, a batch of unrelated columns would just cancel an average row's sum.
        self.dither = min(self.damping * self.value * self.variance * (self.last - self.first), 2.0**61)

    def steer(self, totals: list[int]) -> None:
        """Plan the next batch, after one that changed Phi by totals[0:2] where totals[2:4] was predicted."""
        before = self.value
        self.high, self.low = divmod((self.high + totals[0] << 32) + self.low + totals[1], 2**32)
        if self.direction < 0:
            self.most, self.patience = (self.last - self.first) // 2, self.patience - 1
        else:
            whole, predicted = float(max(before, 1)), totals[2] * 2.0**32 + totals[3]
            self._learn(gained=(before - self.value) / whole, predicted=-predicted / whole)
            if not admits(before, self.value, self.allowance + self.allowance_per_column * self.last):
                self.direction = -1
                return
            self.first, self.most = self.last, min(2 * self.most, self.columns)
        self.plan()

    def _learn(self, *, gained: float, predicted: float) -> None:
        self.tries, self.salt = self.tries + 1, (self.salt + SALT_STEP) & 0xFFFFFFFF
        self.gained = self.gained / 2 + gained  # one step alone is too noisy when rows are few
        self.predicted = self.predicted / 2 + predicted
        if self.gained >= EFFICIENCY * self.predicted:
            if self.damping > LEAST_DAMPING:
                self.damping /= 1.1
            else:
                self.size *= 1.2
        elif self.size > self.floor:
            self.size *= 0.8
        else:
            self.damping = min(self.damping * 1.3, 2.0**31)
