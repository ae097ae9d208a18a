"""Splitting many small problems at once."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError
from ..inputs.named import MatrixLike
from ..inputs.part_names import PartsLike, parts_of
from ..inputs.request import Request
from ..inputs.stacks import Group, groups_of, listed_problems, naming_problem
from ..options import (
    DEFAULT_EFFORT,
    SHARE_OBJECTIVES,
    BackendName,
    Options,
    Progress,
    ShareObjectiveName,
    check_choice,
    reporting,
)
from .results import Split
from .split import split
from .stacked_split import split_stack


def split_many(
    matrices: Iterable[MatrixLike] | ArrayLike,
    parts: PartsLike,
    *,
    objective: ShareObjectiveName = "absolute",
    exact_sizes: bool = True,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> list[Split]:
    """Split each of many matrices, in far less time than a loop over `split` takes.

    Problems of about one shape are searched together. Each has its own sizes, proven bounds and result. The
    same list always gives the same answers. But an answer depends on the rest of the list, and is not that of
    a single call.

    Parameters
    ----------
    matrices : list or array
        Matrices of any shapes, each as for `split`. The first axis of a dense array runs over the problems,
        so an array with two axes holds one row for each. Problems on a GPU get their results there.
    parts, objective, exact_sizes : as for `split`
        They hold for every problem.
    effort : float
        In a long list, a unit buys each problem about a hundredth of what it buys in a single call.
    time_limit : float, optional
        Seconds for the whole list.
    seed, backend, threads, progress : as for `balance`

    Returns
    -------
    list of Split
        In the order of the matrices. Problems that were searched together share their ``stats``.

    Raises
    ------
    InputError
        If a matrix, the parts or an option cannot be used. The message names the matrix.

    Examples
    --------
    >>> import gpudisc
    >>> results = gpudisc.split_many([[8, 7, 6, 5, 4, 3], [1, 1, 2, 2, 3, 3, 4, 4]], 2)
    >>> [(result.sizes.tolist(), result.discrepancy) for result in results]
    [([3, 3], 0.5), ([4, 4], 0.0)]
    """
    began = time.perf_counter()
    check_choice("objective", objective, SHARE_OBJECTIVES)
    options = Options(
        effort=effort, time_limit=time_limit, seed=seed, backend=backend, threads=threads, progress=progress
    )
    wanted, problems = parts_of(parts), listed_problems(matrices)
    request = Request(wanted.amounts, exact_sizes=bool(exact_sizes), part_names=wanted.names)
    groups = groups_of(problems, request.part_count)

    def alone(place: int, options: Options) -> Split:
        with naming_problem(place):
            return split(
                problems[place], parts, objective=objective, exact_sizes=exact_sizes, **vars(options)
            )

    found: dict[int, Split] = {}
    done, whole = 0, sum(group.size for group in groups)
    with reporting(progress) as report:
        for group in groups:
            for_group = replace(
                _with_time_share(options.less_time_since(began), group.size / (whole - done)),
                progress=_reporting_range(report, first=done / whole, width=group.size / whole),
            )
            results = _split_group(group, request, objective, for_group, alone)
            found |= zip(group.places, results, strict=True)
            done += group.size
        report(1.0)
    return [found[place] for place in range(len(problems))]


def _with_time_share(options: Options, share: float) -> Options:
    return options if options.time_limit is None else replace(options, time_limit=options.time_limit * share)


def _reporting_range(report: Callable[[float], Any], *, first: float, width: float) -> Callable[[float], Any]:
    """Return a function that reports the progress of one job as this range of the whole list's."""
    return lambda done: report(min(first + done * width, 1.0))


def _split_group(
    group: Group, request: Request, objective: str, options: Options, alone: Callable[[int, Options], Split]
) -> list[Split]:
    """Return the results of a group's problems. One whose guarantees the stack missed is solved `alone`."""
    began = time.perf_counter()
    together: list[Split | None] = [None]
    if len(group.places) > 1:
        try:
            together = split_stack(group.stacked(), request, objective, options)
        except InputError:
            for place in group.places:  # only a problem's own check can say where the fault lies
                alone(place, replace(options, effort=0))
            raise
    for_each = _with_time_share(options.less_time_since(began), 1 / max(together.count(None), 1))
    return [result or alone(place, for_each) for place, result in zip(group.places, together, strict=True)]
