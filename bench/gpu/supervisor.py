"""Running the steps in child processes, so that no crash or hang loses the rest of the report."""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from .plan import BUILD_FOLDER, CHECKOUT, STEPS, Record, Settings, Status

# The mock device compiles every kernel with GCC, and runs one thread at a time.
MOCK_SLOWDOWN = 10


class WorkerLost(Exception):
    """A worker has ended, or has not answered in time."""

    def __init__(self, status: Status, detail: str) -> None:
        self.record = {"status": status, "detail": detail}


class Worker:
    """A child with a process group of its own, which sends lines of JSON through a pipe."""

    def __init__(self, order: dict[str, Any], environment: dict[str, str], log: Path) -> None:
        reading, writing = os.pipe()
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "bench.gpu.worker", str(writing), json.dumps(order)],
                cwd=CHECKOUT,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[writing],
                start_new_session=True,
            )
        os.close(writing)
        self._lines: queue.Queue[str] = queue.Queue()
        threading.Thread(target=self._listen, args=[reading], daemon=True).start()

    def _listen(self, pipe: int) -> None:
        with open(pipe, encoding="utf-8") as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put("")

    def receive(self, deadline: float) -> Any:
        seconds = max(deadline - time.monotonic(), 0)
        try:
            line = self._lines.get(timeout=seconds)
        except queue.Empty:
            raise WorkerLost(Status.TIMED_OUT, f"stopped after {seconds:.0f} s") from None
        if not line.endswith("\n"):
            self.close()
            raise WorkerLost(Status.FAILED, f"its process ended with {self._process.returncode}; see log.txt")
        return json.loads(line)

    def close(self) -> None:
        """Kill the child and all that it has started."""
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()


class Supervisor:
    """Runs steps one after another, and appends each record to results.jsonl as soon as it has it."""

    def __init__(self, settings: Settings, out: Path, scratch: Path) -> None:
        self._settings = settings
        self._results, self._log = out / "results.jsonl", out / "log.txt"
        self._first_digests: dict[tuple[str, str], str] = {}
        search_path = [CHECKOUT, BUILD_FOLDER, *filter(None, [os.environ.get("PYTHONPATH")])]
        self._environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, search_path)),
            "PYTHONUNBUFFERED": "1",
            "PYTHONFAULTHANDLER": "1",
            "CUPY_CACHE_DIR": str(scratch / "kernels"),  # empty, so that the compilation is timed
            "TMPDIR": str(scratch),  # a killed worker leaves no files behind
        }

    def run(self, steps: list[str]) -> list[Record]:
        self._results.write_text("")
        self._log.write_text("")
        records, deadline = [], time.monotonic()
        for step in steps:
            deadline += STEPS[step].seconds * (MOCK_SLOWDOWN if self._settings.is_mocked else 1)
            for found in self._records_of(step, deadline):
                records.append(self._compared({"step": step} | found))
                self._save(records[-1])
        return records

    def _records_of(self, step: str, deadline: float) -> Iterator[Record]:
        """Yield a record for each task. A failure may spoil its process, so a new one takes the rest."""
        done: list[str] = []
        waiting: list[dict[str, Any]] = [{"task": "start"}]  # until a worker lists the tasks
        while waiting and time.monotonic() < deadline:
            order = {"step": step, "settings": self._settings, "done": done}
            with closing(Worker(order, self._environment, self._log)) as worker:
                try:
                    waiting = worker.receive(deadline)
                except WorkerLost as loss:
                    yield from (task | loss.record for task in waiting)
                    return
                while waiting:
                    task = waiting.pop(0)
                    record, is_spoilt = _result_of(task, worker, deadline)
                    done.append(task["task"])
                    yield record
                    if is_spoilt:
                        break
        for task in waiting:
            yield task | {"status": Status.TIMED_OUT, "detail": "no time was left for it"}

    def _compared(self, record: Record) -> Record:
        """Every run of one job on one matrix must give the answer of the first, wherever it ran."""
        if "digest" not in record:
            return record
        first = self._first_digests.setdefault((record["step"], record["job"]), record["digest"])
        if record["digest"] == first:
            return record
        return record | {"status": Status.DIFFERS, "detail": "its answer is not that of the first run"}

    def _save(self, record: Record) -> None:
        with self._results.open("a", encoding="utf-8") as results:
            print(json.dumps(record), file=results)
        line = f"{record['step']}: {record['task']}: {record['status']}"
        with self._log.open("a", encoding="utf-8") as log:
            print(line, file=log)
        print(line, flush=True)


def _result_of(task: dict[str, Any], worker: Worker, deadline: float) -> tuple[Record, bool]:
    """Wait for a task's record. Also return whether the worker is unfit for another task."""
    if task["limit"] is not None:
        deadline = min(deadline, time.monotonic() + task["limit"])
    try:
        record = task | worker.receive(deadline)
    except WorkerLost as loss:
        return task | loss.record, True
    return record, "error" in record
