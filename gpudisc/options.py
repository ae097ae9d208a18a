"""The keyword arguments that all problems share. The command line reads these without loading NumPy."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, TypeAlias

from .errors import InputError

OBJECTIVES = "absolute", "relative"
METHODS = "auto", "bootstrap", "sequential", "sqrt", "paper"
BACKENDS = "auto", "cuda", "native", "numpy"
FORMATS = "hmetis", "mtx", "sets", "hif", "npz", "table", "dimacs", "metis", "edges"
MOST_THREADS = 4096

Progress: TypeAlias = bool | Callable[[float], Any]


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_number(name: str, value: Any, least: float, most: float, *, whole: bool = False) -> None:
    if not (isinstance(value, Integral if whole else Real) and least <= float(value) <= most):
        kind, limits = (
            ("an integer", f"{least:,} to {most:,}") if whole else ("a number", f"{least:g} to {most:g}")
        )
        raise InputError(f"{name} must be {kind} from {limits}, not {value!r}")


def check_common(effort: Any, seed: Any, backend: object, threads: Any, progress: object) -> None:
    if not isinstance(effort, Real) or not 0 <= float(effort) < math.inf:
        raise InputError(f"effort must be a finite number, 0 or more, not {effort!r}")
    if not isinstance(seed, Integral):
        raise InputError(f"seed must be an integer, not {seed!r}")
    check_choice("backend", backend, BACKENDS)
    if threads is not None:
        check_number("threads", threads, 1, MOST_THREADS, whole=True)
    if not (isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be True, False or a function of one number, not {progress!r}")


@contextmanager
def reporting(progress: Progress) -> Iterator[Callable[[float], Any]]:
    """A function that takes the share of the job that is done."""
    if callable(progress):
        yield progress
    elif not progress:
        yield lambda done: None
    else:
        from tqdm.auto import tqdm

        layout = "{percentage:3.0f}%|{bar}| {elapsed}"
        with tqdm(total=1.0, bar_format=layout, leave=False, delay=0.5, miniters=0) as bar:
            yield lambda done: bar.update(done - bar.n)
