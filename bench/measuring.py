"""Time and memory of one call."""

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def timed(call: Callable[[], Any], repeats: int = 3, patience: float = 3.0) -> tuple[Any, float]:
    """The result and the best time. Calls that have taken `patience` seconds are not repeated."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < patience:
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
    return result, min(times)


def with_peak(call: Callable[[], Any]) -> tuple[Any, int]:
    """The result, and the most bytes that the call added to this process and to CuPy's pool. Linux only."""
    Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    before = _status("VmRSS")
    result = call()
    on_device = sys.modules["cupy"].get_default_memory_pool().total_bytes() if "cupy" in sys.modules else 0
    return result, _status("VmHWM") - before + on_device


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that memory which an earlier run left with the allocator hides nothing."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def within(seconds: float, function: Callable[..., Any], *arguments: Any) -> Any:
    """The result from a fresh process, or None if that takes longer."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(seconds)
        except multiprocessing.TimeoutError:
            return None


def _status(field: str) -> int:
    fields = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(fields[field].split()[0]) * 1024
