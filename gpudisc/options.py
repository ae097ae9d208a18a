"""The keyword arguments that all problems share. The command line reads these without loading NumPy."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, get_args

from .errors import InputError

ObjectiveName: TypeAlias = Literal["absolute", "relative"]
Method: TypeAlias = Literal["auto", "pairwise", "bootstrap", "sequential", "sqrt", "paper"]
BackendName: TypeAlias = Literal["auto", "cuda", "native", "numpy"]

OBJECTIVES = get_args(ObjectiveName)
# A split or a rounding may also count only what lies above a share.
ShareObjectiveName = Literal["absolute", "relative", "excess"]
SHARE_OBJECTIVES = get_args(ShareObjectiveName)
METHODS = get_args(Method)
BACKENDS = get_args(BackendName)
FORMATS = (
    *("hmetis", "patoh", "sets", "hif", "mtx", "npz", "dense", "amounts", "mps", "lp"),
    *("table", "parquet", "excel", "jsonl", "dimacs", "metis", "edges"),
)
MOST_THREADS = 4096

Progress: TypeAlias = bool | Callable[[float], Any]


class DefaultEffort(int):
    """An effort that the caller did not give. A time limit takes its place."""


DEFAULT_EFFORT = DefaultEffort(1)


@dataclass
class StopRequest:
    """A way to end a search from outside, as the command line does on a signal."""

    can_be_met: bool = False  # the job has an answer to return
    is_made: bool = False


# Jobs that begin while this holds a request watch it. The library itself never sets one.
STOP_REQUEST: ContextVar[StopRequest | None] = ContextVar("stop request", default=None)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse an argument that is none of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_number(name: str, value: Any, least: float, most: float, *, whole: bool = False) -> None:
    """Refuse an argument that is not a number in this range."""
    if not (isinstance(value, Integral if whole else Real) and least <= float(value) <= most):
        kind, limits = (
            ("an integer", f"{least:,} to {most:,}") if whole else ("a number", f"{least:g} to {most:g}")
        )
        limits = limits.replace("to inf", "up")
        raise InputError(f"{name} must be {kind} from {limits}, not {value!r}")


def _check_amount(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number, 0 or more, not {value!r}")


@dataclass(frozen=True)
class Options:
    """What `balance` documents under these names."""

    effort: float = 0
    seed: int = 0
    backend: str = "auto"
    threads: int | None = None
    progress: Progress = False
    time_limit: float | None = None

    @property
    def allowed_effort(self) -> float:
        """The effort to spend. It is infinite if only a time limit was given."""
        is_unlimited = self.time_limit is not None and isinstance(self.effort, DefaultEffort)
        return math.inf if is_unlimited else float(self.effort)

    def less_time_since(self, began: float) -> "Options":
        """Return the options with the time since that reading of `time.perf_counter` taken off the limit."""
        if self.time_limit is None:
            return self
        return replace(self, time_limit=max(self.time_limit - (time.perf_counter() - began), 0.0))

    def __post_init__(self) -> None:
        _check_amount("effort", self.effort)
        if self.time_limit is not None:
            _check_amount("time_limit", self.time_limit)
        if not isinstance(self.seed, int | Integral):
            raise InputError(f"seed must be an integer, not {self.seed!r}")
        check_choice("backend", self.backend, BACKENDS)
        if self.threads is not None:
            check_number("threads", self.threads, 1, MOST_THREADS, whole=True)
        if not (isinstance(self.progress, bool) or callable(self.progress)):
            raise InputError(
                f"progress must be True, False or a function of one number, not {self.progress!r}"
            )


@contextmanager
def reporting(progress: Progress) -> Iterator[Callable[[float], Any]]:
    """Give a function that takes the share of the job that is done. It holds still if a job starts again."""
    if callable(progress):
        yield _never_falling(progress)
    elif not progress:
        yield lambda done: None
    else:
        from tqdm.auto import tqdm

        layout = "{percentage:3.0f}%|{bar}| {elapsed}"
        with tqdm(total=1.0, bar_format=layout, leave=False, delay=0.5, miniters=0) as bar:
            yield _never_falling(lambda done: bar.update(done - bar.n))


def _never_falling(report: Callable[[float], Any]) -> Callable[[float], Any]:
    most = 0.0

    def rising(done: float) -> None:
        nonlocal most
        most = max(most, done)
        report(most)

    return rising
