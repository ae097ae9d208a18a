"""Rounding beside randomised rounding; and with kept sums, bit by bit beside pairing."""

from argparse import Namespace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import gpudisc
from gpudisc import gallery
from gpudisc.engine.columns import values_of
from gpudisc.engine.lattice import WHOLE

from .measuring import timed
from .reporting import header, row


def run(options: Namespace) -> None:
    size, generator = options.size, np.random.default_rng(0)
    instances = {
        "random sets": gallery.random_sets(int(10_000 * size), int(10_000 * size), 32),
        "random sets, ten times": gallery.random_sets(int(100_000 * size), int(100_000 * size), 32),
        "power law": gallery.power_law_sets(int(25_000 * size), int(75_000 * size)),
        "grid lines": gallery.grid_lines(int(500 * size**0.5)),
    } | {path.name.partition(".")[0]: gpudisc.read(path).matrix for path in options.files}
    header("Largest error", "Randomised", "Effort 0", "Effort 1", "Seconds", "Steps")
    for name, matrix in instances.items():
        x = generator.beta(0.5, 2, matrix.shape[1])
        call = partial(gpudisc.round_fractional, matrix, x, backend=options.backend)
        (result, seconds), random = timed(call), abs(matrix @ ((generator.random(len(x)) < x) - x)).max()
        row(
            f"{name}, {matrix.nnz:,} nonzeros",
            random,
            call(effort=0).discrepancy,
            result.discrepancy,
            seconds,
            result.stats.steps,
        )

    print()
    header("Largest error, one of each four", "Bits", "Pairing", "Bits, refined", "Pairing, refined")
    for name, matrix in list(instances.items())[::2]:
        n = matrix.shape[1] // 4 * 4
        x = generator.dirichlet([0.5] * 4, n // 4).ravel()
        call = partial(
            gpudisc.round_fractional, matrix[:, :n], x, keep_sums=np.arange(n) // 4, backend="native"
        )
        bits = [call(effort=effort).discrepancy for effort in (0, 1)]
        with mock.patch("gpudisc.problems.rounding.round_columns", _by_pairing):
            pairing = [call(effort=effort).discrepancy for effort in (0, 1)]
        row(name, bits[0], pairing[0], bits[1], pairing[1])


def _by_pairing(job: Any, columns: Any, fractions: Any, *, classes: Any, bound: Any) -> Any:
    """Sequential pairing: move two fractions in opposite ways until one is whole, to the lesser potential."""
    x, (m, _) = fractions.copy(), columns.shape
    value = values_of(columns).copy()
    value /= np.sqrt(np.bincount(columns.row, value**2, m))[columns.row]
    error, waiting, rate = np.zeros(m), {}, np.sqrt(2 * np.log(4 * m)) * 2
    for j in np.argsort(classes, kind="stable"):
        if (k := waiting.pop(classes[j], None)) is not None:
            own, other = (slice(*columns.start[each : each + 2]) for each in (j, k))
            rows, at = np.unique(np.r_[columns.row[own], columns.row[other]], return_inverse=True)
            direction = np.bincount(at, np.r_[value[own], -value[other]], len(rows)) / WHOLE
            steps = min(WHOLE - x[j], x[k]), -min(x[j], WHOLE - x[k])
            step = min(steps, key=lambda s: np.cosh(rate * (error[rows] + s * direction)).sum())
            error[rows] += step * direction
            x[j], x[k] = x[j] + step, x[k] - step
            j = j if x[j] % WHOLE else k
        if x[j] % WHOLE:
            waiting[classes[j]] = j
    return np.where(x > 0, 1, -1).astype(np.int8)
