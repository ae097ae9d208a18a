"""The game of Lemma 3.3."""

import math
from typing import Any

import numpy as np

from ..backends.array_types import Array
from ..certificate.recheck import certify
from ..engine.job import logarithm
from ..errors import InputError
from ..inputs.vectors import checked_vector
from ..options import check_number

ROUNDING = 1e-9  # that an oracle's answer may have


class MultiplicativeWeights:
    """Turn a guarantee on average into one for every constraint (Lemma 3.3).

    In each round, an oracle reads `importance` and answers with gaps in [0, `width`] whose weighted
    mean is at most 1. After `rounds_needed` rounds, every constraint's average gap is at most 1 + `eps`.

    Parameters
    ----------
    constraints : int
    width : float
        At least 1.
    eps : float
        From 1e-6 to 1.

    Attributes
    ----------
    importance : array
        A weight for each constraint. They add up to 1.
    rounds, rounds_needed : int
        The rounds so far, and ``(2 + eps) width ln(constraints) / eps**2``.

    Examples
    --------
    >>> game = MultiplicativeWeights(3, width=3, eps=0.25)
    >>> while game.rounds < game.rounds_needed:
    ...     game.update(3.0 * (np.arange(3) == game.importance.argmin()))
    >>> bool(game.average_gap.max() <= 1.25)
    True
    """

    def __init__(self, constraints: int, width: float, eps: float) -> None:
        check_number("constraints", constraints, 1, 2**31, whole=True)
        check_number("width", width, 1, 1e100)
        check_number("eps", eps, 1e-6, 1)
        self._width, self._eps, self._total = float(width), float(eps), np.zeros(constraints)
        self.importance: Array = np.full(constraints, 1 / constraints)
        self.rounds = 0
        # ln(1 + eps) >= 2 eps / (2 + eps), so neither term of the lemma's bound exceeds eps / 2.
        self.rounds_needed = max(math.ceil((2 + eps) * width * logarithm(int(constraints)) / (eps * eps)), 1)

    @property
    def average_gap(self) -> Array:
        """Each constraint's mean gap over the rounds so far."""
        return self._total / max(self.rounds, 1)

    def update(self, gaps: Any) -> None:
        """Play one round.

        Parameters
        ----------
        gaps : array or list
            The oracle's answer. An `InputError` says if it breaks the rules, and leaves the game as it was.
        """
        gaps = checked_vector(gaps, "gaps", len(self._total), "constraints", np, 0, self._width)
        if (mean := math.fsum(self.importance * gaps)) > 1 + ROUNDING:
            raise InputError(f"the gaps of round {self.rounds + 1} have the weighted mean {mean}, above 1")
        grown = self.importance * (1 + self._eps / self._width * gaps)
        # A weight that underflowed to zero could never recover.
        self.importance = np.maximum(grown / math.fsum(grown), 1e-300)
        self._total += gaps
        self.rounds += 1
        if self.rounds >= self.rounds_needed:
            certify(self.average_gap.max() <= (1 + self._eps) * (1 + ROUNDING), "the average gaps")
