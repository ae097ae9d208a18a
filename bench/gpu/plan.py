"""The report's steps, and what the supervisor and its workers tell each other."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

CHECKOUT = Path(__file__).resolve().parents[2]
# The compiled extension is installed here, so that the report changes no Python environment.
BUILD_FOLDER = CHECKOUT / "build" / "gpu_report"


class Step(NamedTuple):
    """A step is the list that `tasks(step name, settings)` in its module returns."""

    module: str
    seconds: float  # its limit, to which the unused time of earlier steps is added


STEPS = {
    "build": Step("build", 60),
    "bits": Step("bits", 70),
    "1e7": Step("timings", 30),
    "1e8": Step("timings", 120),
    "sanitizer": Step("sanitizer", 60),
    "1e9": Step("timings", 130),
}


class Settings(NamedTuple):
    """What the command line asks of the workers."""

    is_mocked: bool
    plants_faults: bool
    task_pattern: str
    wheel: str | None


class Status(StrEnum):
    OK = "ok"
    DIFFERS = "differs"
    FAILED = "failed"
    OUT_OF_MEMORY = "out of memory"
    TIMED_OUT = "timed out"
    SKIPPED = "skipped"


# One line of results.jsonl. It has a "step", a "task" and a "status", and a "detail" if that is not "ok".
Record = dict[str, Any]


class Task(NamedTuple):
    """One check or timing. `run` returns the fields of its record, whose status is "ok" by default."""

    name: str
    run: Callable[[], Record]
    seconds: float | None = None  # a limit of its own, within that of its step
    may_time_out: bool = False  # a CPU that is too slow to finish is no failure of the report


def skipped(reason: str) -> Record:
    return {"status": Status.SKIPPED, "detail": reason}
