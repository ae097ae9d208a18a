"""How many steps a GPU should queue before it reads back. No result depends on it.

A step too many costs a few empty launches. A step too few makes the host wait for the device once more.
"""

import math
from dataclasses import dataclass

from .steering import FIRST_WINDOW, GROWTH, LARGEST_SHARE, LAST_COLUMNS, Batching, Sweep

# It queues this many times the likely steps, and these few more.
QUEUED_SHARE = 1.25
SPARE_STEPS = 3
# But no more batches than this, so that Ctrl-C is seen promptly.
MOST_QUEUED_BATCHES = 400


def batches_to_queue(batching: Batching) -> int:
    """Each batch takes about the same share of the remaining columns: at first, most of the largest."""
    left, share = batching.columns - batching.first, 0.8 * LARGEST_SHARE
    if batching.first and batching.tries:
        share = math.log(batching.columns / left) / batching.tries
    batches = math.log(max(left / LAST_COLUMNS, 1)) / max(share, batching.least_share)
    return min(_with_spare(batches), MOST_QUEUED_BATCHES)


@dataclass
class SweepForecast:
    """A sweep takes about as many steps as the last one did, or more if its window starts smaller."""

    steps: int = 0  # of the last sweep, or of this one so far
    first_window: float = FIRST_WINDOW
    _steps_left: int = 0

    def steps_to_queue(self, sweep: Sweep) -> int:
        """Call `note` once they have run."""
        self._steps_left = sweep.steps_left
        if sweep.left < sweep.columns:  # it is slower than was likely, so its window may well shrink
            at_its_pace = self.steps * sweep.left / (sweep.columns - sweep.left)
            likely = max(at_its_pace, sweep.left / sweep.window)
        else:
            if_all_windows_grow = math.log(1 + sweep.left * (GROWTH - 1) / sweep.window, GROWTH)
            likely = max(if_all_windows_grow, self.steps * self._slowdown(sweep.window))
            self.steps, self.first_window = 0, sweep.window
        return min(_with_spare(likely), sweep.steps_left)

    def note(self, sweep: Sweep) -> None:
        self.steps += self._steps_left - sweep.steps_left

    def _slowdown(self, window: float) -> float:
        """The window that every search starts with says nothing about the matrix."""
        return 1.0 if FIRST_WINDOW in (window, self.first_window) else math.sqrt(self.first_window / window)


def _with_spare(steps: float) -> int:
    return int(steps * QUEUED_SHARE) + SPARE_STEPS
