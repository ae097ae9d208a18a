"""Check that this machine gives the bits that all others do: python tests/digests.py [BACKEND].

It needs only gpudisc. Where a change is meant to alter the answers, record them anew with --record.
"""

import hashlib
import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import gpudisc

RECORDED = Path(__file__).with_suffix(".json")


def numbers(name, *shape, below):
    """From a hash, since NumPy does not promise that its generators keep their streams."""
    words = hashlib.shake_128(name.encode()).digest(4 * int(np.prod(shape)))
    return (np.frombuffer(words, "<u4") % below).astype(np.int64).reshape(shape)


def sets(name, rows, columns, size):
    members = numbers(name, rows * size, below=columns)
    counts = sp.csr_array((np.ones(rows * size), (np.arange(rows).repeat(size), members)), (rows, columns))
    return counts.sign()


def last_of_many(matrices, parts, **options):
    return gpudisc.split_many(matrices, parts, **options)[-1]


def jobs():
    """Each takes the common options, and gives its whole numbers and its figure."""
    sparse, dense = sets("sparse", 1500, 1500, 16), numbers("dense", 12, 800, below=10**6) / 7919 - 60
    weighted = sparse * (numbers("weights", 1, 1500, below=999) / 7 - 70)
    band = sp.csr_array(np.tri(300, 300) - np.tri(300, 300, -40))
    loads, fractions = numbers("loads", 300, below=10**9) / 3, numbers("fractions", 1500, below=1000) / 1000
    table = {
        "age": numbers("age", 90, below=60) + 20,
        "site": [f"s{k}" for k in numbers("site", 90, below=4)],
    }
    edges = numbers("edges", 3000, 2, below=100)
    balance, split, rounded = gpudisc.balance, gpudisc.split, gpudisc.round_fractional
    return {
        "sets": partial(balance, sparse),
        "weighted, equal sides": partial(balance, weighted, equal_sizes=True, objective="relative"),
        "band": partial(balance, band),
        "dense signs": partial(balance, 1 - 2 * numbers("signs", 150, 150, below=2)),
        "few rows": partial(balance, dense),
        "exact": partial(balance, dense[:4, :20]),
        "in pairs": partial(balance, sparse, method="pairwise", effort=0),
        "the paper's method": partial(balance, sparse, method="paper"),
        "five parts": partial(split, weighted, 5),
        "shares, with groups": partial(split, sparse, "8:1:1", groups=numbers("groups", 1500, below=700)),
        "loads": partial(split, loads, 16, exact_sizes=False),
        "three jobs a machine": partial(split, loads[:48], 16),
        "few moves": partial(split, loads, 4, start=np.arange(300) % 4, max_moves=10),
        "kept apart": partial(split, dense, 4, apart=np.arange(200).reshape(-1, 4).tolist()),
        "limits": partial(
            split,
            abs(dense[:3]),
            4,
            exact_sizes=False,
            at_most=[[9e3, np.inf, np.inf, np.inf]],
            allowed={0: [1, 2]},
        ),
        "an outlier": partial(
            split, sp.vstack([sparse, 99.0 * (np.arange(1500) == 0)[None]]), 5, objective="excess"
        ),
        "a packing": partial(
            rounded, sparse[:200, :400], fractions[:400], at_most=3, cost=-numbers("profit", 400, below=9)
        ),
        "many loads": partial(last_of_many, loads.reshape(6, 50), 4),
        "many sets": partial(last_of_many, [sparse[k : k + 60, :400] for k in range(0, 1500, 60)], "2:1:1"),
        "table": partial(gpudisc.split_table, table, 3),
        "trial": partial(gpudisc.split_table, table, "2:1", unbiased=True),
        "rounding": partial(rounded, sparse, fractions, keep_sums=True),
        "sampling": partial(rounded, dense, fractions[:800], unbiased=True),
        "rounded table": partial(gpudisc.round_table, abs(dense[:, :40])),
        "colouring": partial(gpudisc.color_edges, edges[edges[:, 0] != edges[:, 1]]),
    }


def digest_of(job, backend):
    result = job(effort=1, backend=backend)
    field = next(name for name in ("signs", "labels", "values", "colors") if hasattr(result, name))
    answer = np.asarray(getattr(result, field), "<i8").tobytes()
    figure = float(getattr(result, "discrepancy", 0)).hex()
    return hashlib.sha256(answer + figure.encode()).hexdigest()[:16]


def main(argument="native"):
    found = {name: digest_of(job, argument.replace("--record", "native")) for name, job in jobs().items()}
    if argument == "--record":
        RECORDED.write_text(json.dumps(found, indent=1) + "\n")
    recorded = json.loads(RECORDED.read_text())
    differing = [name for name in found if found[name] != recorded[name]]
    print(f"{len(found) - len(differing)} of {len(found)} jobs give the recorded bits", *differing, sep="; ")
    return bool(differing)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
