"""What each phase gains, and its share of the time, on kinds of input that need different ones."""

from argparse import Namespace
from functools import partial

import numpy as np
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery

from .measuring import timed
from .reporting import figure, header, row


def run(options: Namespace) -> None:
    size, generator = options.size, np.random.default_rng(0)
    side = int(1000 * size**0.5)
    balance = partial(gpudisc.balance, backend=options.backend)
    split = partial(gpudisc.split, parts=8, backend=options.backend)
    band = sp.diags_array(
        list(generator.lognormal(size=(3, side))), offsets=[0, 1, 2], shape=(side, side + 2)
    )
    blocks = sp.block_diag(
        [sp.coo_array(generator.random((2, 300))) for _ in range(side // 50)], format="csr"
    )
    jobs = {
        "random sets": partial(balance, gallery.random_sets(int(50_000 * size), int(50_000 * size), 32)),
        "power law": partial(balance, gallery.power_law_sets(int(25_000 * size), int(75_000 * size))),
        "quadrants": partial(balance, gallery.quadrants(2 * side)),
        "covariates": partial(balance, gallery.gaussian(20, int(50_000 * size))),
        "square Gaussian": partial(balance, gallery.gaussian(side, side)),
        "tiny Gaussian": partial(balance, gallery.gaussian(8, 24)),
        "weighted band": partial(balance, band, objective="relative"),
        "independent blocks": partial(balance, blocks),
        "numbers in 8 parts": partial(split, generator.random((1, 5 * side))),
        "covariates in 8 parts": partial(split, gallery.gaussian(40, 2 * side)),
    }
    header(
        "Instance", "Initial", "Final", "Seconds", "Phases that gain: their gain, and their share of the time"
    )
    for name, job in jobs.items():
        result, seconds = timed(job)
        phases = result.stats.phases
        gains = [
            f"{phase} {figure(each.gain)} ({each.seconds / result.stats.seconds:.0%})"
            for phase, each in phases.items()
            if each.gain
        ]
        row(name, phases["initial"].discrepancy, result.discrepancy, seconds, ", ".join(gains))
