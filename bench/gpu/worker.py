"""A child process of the report. It lists a step's tasks, and then sends a record for each."""

import json
import os
import re
import sys
import time
import traceback
from importlib import import_module
from typing import Any

from .plan import CHECKOUT, STEPS, Record, Settings, Status, Task


def work(pipe: int, step: str, settings: Settings, done: list[str]) -> None:
    os.set_inheritable(pipe, False)  # the supervisor knows of a crash when the pipe closes

    def send(message: Any) -> None:
        with open(pipe, "w", encoding="utf-8", closefd=False) as lines:
            print(json.dumps(message), file=lines)

    if settings.is_mocked:
        use_mock_device()
    tasks = [task for task in _tasks_of(step, settings) if task.name not in done]
    send([{"task": task.name, "limit": task.seconds, "may_time_out": task.may_time_out} for task in tasks])
    for task in tasks:
        record = _attempt(task)
        send(record)
        if "error" in record:
            return


def use_mock_device() -> None:
    """Give this process the tests' mock device, for good. CuPy must not have been imported."""
    sys.path.insert(0, str(CHECKOUT / "tests"))  # another package may be named `tests`
    import_module("mock_device").install()


def _tasks_of(step: str, settings: Settings) -> list[Task]:
    tasks = import_module(f".{STEPS[step].module}", __package__).tasks(step, settings)
    if step != "build":
        tasks = [task for task in tasks if re.search(settings.task_pattern, task.name)]
    if settings.plants_faults and step == "1e7":
        tasks[1:1] = Task("a planted crash", os.abort), Task("a planted hang", _hang, seconds=1)
    return tasks


def _hang() -> Record:
    while True:
        time.sleep(60)


def _attempt(task: Task) -> Record:
    began = time.perf_counter()
    try:
        record = {"status": Status.OK} | task.run()
    except Exception as error:  # an untried device may fail in any way
        traceback.print_exc()
        is_shortage = isinstance(error, MemoryError) or "ran out of memory" in str(error)
        record = {
            "status": Status.OUT_OF_MEMORY if is_shortage else Status.FAILED,
            "error": type(error).__name__,
            "detail": " ".join(str(error).split())[:300],
        }
    return record | {"task_seconds": time.perf_counter() - began}


if __name__ == "__main__":
    order = json.loads(sys.argv[2])
    work(int(sys.argv[1]), order["step"], Settings(*order["settings"]), order["done"])
