"""A thousand small problems at once, beside single calls and beside longest-first in plain Python."""

import heapq
import statistics
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gpudisc
from gpudisc import gallery

from .measuring import timed
from .reporting import figure, header, row

PROBLEMS = 1000
# Single calls and higher efforts are slow, so all errors are those of this many problems.
COMPARED = 20


def families() -> dict[str, tuple[Any, int]]:
    """Return the lists of problems, each with its number of parts."""
    random = np.random.default_rng(0)
    lengths = [random.lognormal(6, 0.9, n).round() for n in random.integers(100, 400, PROBLEMS)]
    return {
        "256 loads in 8 parts": (random.lognormal(0, 0.8, (PROBLEMS, 256)), 8),
        "100 to 400 whole lengths in 16": (lengths, 16),
        "3 x 90 in 3": (random.random((PROBLEMS, 3, 90)), 3),
        "40 sets of 120 elements in 4": (
            [gallery.random_sets(40, 120, 18, seed=k) for k in range(PROBLEMS)],
            4,
        ),
    }


def longest_first(loads: Any, parts: int) -> float:
    """Return the largest deviation under Graham's rule, with sizes that differ by at most one."""
    size, spare_places = divmod(len(loads), parts)
    open_parts, totals = [(0.0, 0)] * parts, []
    for load in sorted(loads.tolist(), reverse=True):
        while open_parts[0][1] >= size + (spare_places > 0):
            totals.append(heapq.heappop(open_parts)[0])
        total, count = open_parts[0]
        heapq.heapreplace(open_parts, (total + load, count + 1))
        spare_places -= count == size
    totals += [total for total, _ in open_parts]
    mean = sum(totals) / parts
    return max(abs(total - mean) for total in totals)


def _cell(errors_of: Callable[[Any], list[float]], problems: Any) -> str:
    """Return the mean error, and the milliseconds for each problem."""
    errors, seconds = timed(partial(errors_of, problems))
    return f"{figure(statistics.mean(errors[:COMPARED]))}, {figure(1e3 * seconds / len(problems))} ms"


def _together(problems: Any, **options: Any) -> list[float]:
    return [result.discrepancy for result in gpudisc.split_many(problems, **options)]


def _singly(problems: Any, **options: Any) -> list[float]:
    return [gpudisc.split(each, **options).discrepancy for each in problems]


def _by_longest_first(problems: Any, *, parts: int) -> list[float]:
    return [longest_first(each, parts) for each in problems]


def run(options: Namespace) -> None:
    header("Problems", "Together, effort 0", "Effort 1", "Singly, effort 0", "Effort 1", "Longest-first†")
    for name, (problems, parts) in families().items():
        common = {"parts": parts, "backend": options.backend}
        row(
            name,
            *(_cell(partial(_together, effort=effort, **common), problems) for effort in (0, 1)),
            *(_cell(partial(_singly, effort=effort, **common), problems[:COMPARED]) for effort in (0, 1)),
            _cell(partial(_by_longest_first, parts=parts), problems) if problems[0].ndim == 1 else None,
        )
