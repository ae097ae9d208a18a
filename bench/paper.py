"""The paper's claims on real runs: the fallbacks defeat an adversary, and MWU holds each row's variance."""

import math
from argparse import Namespace
from functools import partial
from unittest import mock

import numpy as np

import gpudisc
from gpudisc import gallery
from gpudisc.backends.array_types import Float64s
from gpudisc.engine.columns import squared_norms
from gpudisc.engine.job import Job
from gpudisc.engine.mwu import methods, rounds
from gpudisc.engine.mwu.potential import Guard, Potential
from gpudisc.inputs.checked import Matrix
from gpudisc.inputs.reduction import Reduction
from gpudisc.options import Options
from gpudisc.running import run_on_matrix

from .reporting import header, panels, row


def run(options: Namespace) -> None:
    _adversaries(options)
    print()
    _methods(options)
    print()
    _variances(options)


def _adversaries(options: Namespace) -> None:
    sizes = [int(n * options.size) for n in (100_000, 1_000_000)]
    header("Steps at effort 0", *(f"{n:,} columns, {how}" for how in ("no switch", "switch") for n in sizes))
    for method in "auto", "bootstrap":
        for heavy in False, True:
            matrices = [gallery.adversary(n, method=method, heavy=heavy) for n in sizes]
            given = {"method": method, "effort": 0, "backend": options.backend}
            with (
                mock.patch.object(methods, "PATIENCE", math.inf),
                mock.patch.object(rounds, "PATIENCE", math.inf),
            ):
                steps = [gpudisc.balance(matrix, **given).stats.steps for matrix in matrices]
            steps += [gpudisc.balance(matrix, **given).stats.steps for matrix in matrices]
            row(f"{method}, {'heavy' if heavy else 'light'} entries", *steps)


def _methods(options: Namespace) -> None:
    header("A million nonzeros, effort 0", "Discrepancy", "Levels", "Steps", "Seconds")
    for size in 32, 4:
        matrix = gallery.random_sets(10**6 // size, 10**6 // size, size)
        for method in "auto", "pairwise", "bootstrap", "paper", "sqrt":
            result = gpudisc.balance(matrix, method=method, effort=0, backend=options.backend)
            row(
                f"sets of {size}, {method}",
                result.discrepancy,
                result.stats.levels,
                result.stats.steps,
                result.stats.seconds,
            )


def _variances(options: Namespace) -> None:
    """The guard is off, since it would split a single round in two."""
    matrix = gallery.random_sets(4000, 2**17, 512)
    header("Largest variance / initial", *(f"Level {level}" for level in (1, 2, 3)))
    with (
        panels(options.plots / "variance.png", 3) as axes,
        mock.patch.object(Guard, "admits", lambda *_: True),
    ):
        for name, count in ("16 MWU rounds", 16), ("one round", 1):
            ratios = run_on_matrix(
                partial(_variance_ratios, count=count), matrix, Options(backend=options.backend)
            )
            row(name, *(float(each.max()) for each in ratios))
            for level, (axis, each) in enumerate(zip(axes, ratios, strict=True), 1):
                axis.semilogy(np.sort(each), np.arange(len(each), 0, -1), label=name)
                axis.set(title=f"after level {level}", xlabel="variance / initial", ylabel="rows above")


def _variance_ratios(job: Job, matrix: Matrix, count: int) -> list[Float64s]:
    """For each level of so many rounds, each row's variance over what it was at first."""
    reduction = Reduction.of(matrix, job.backend.shuffle_columns(matrix.rows.shape[1], job.key))
    with mock.patch.object(rounds, "ROUNDS", count):
        levels = rounds.contractions(
            job, Potential(job, reduction.sign_problem), reduction.columns, "bootstrap"
        )
        return [job.export(squared_norms(job, level.columns) / reduction.norm**2)[0] for level in levels]
