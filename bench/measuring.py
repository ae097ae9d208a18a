"""Time and memory of one call."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any


def timed(call: Callable[[], Any], repeats: int = 3, patience: float = 3.0) -> tuple[Any, float]:
    """The fastest call's result and time. Calls that have taken `patience` seconds are not repeated."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < patience:
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
        if times[-1] == min(times):
            fastest = result
    return fastest, min(times)


@dataclass
class Peak:
    """The most bytes that a block of code added to the process, and to CuPy's pool of device memory."""

    host: int = 0  # stays 0 where Linux does not tell
    device_used: int = 0
    device_held: int = 0  # with what the pool kept in reserve


@contextmanager
def peak_memory() -> Iterator[Peak]:
    """Yield a `Peak` that is complete after the block. It needs Linux, and CuPy imported to see a GPU."""
    peak = Peak()
    with _watching_pool(peak) if "cupy" in sys.modules else nullcontext():
        is_reset = _reset_high_water_mark()
        before = _status("VmRSS")
        yield peak
        peak.host = _status("VmHWM") - before if is_reset else 0


def with_peak(call: Callable[[], Any]) -> tuple[Any, int]:
    """The result, and the most bytes that the call added to this process and to CuPy's pool."""
    with peak_memory() as peak:
        result = call()
    return result, peak.host + peak.device_held


def _reset_high_water_mark() -> bool:
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:  # a sandbox such as gVisor has no such file
        return False
    return True


def _watching_pool(peak: Peak) -> Any:
    """Return a hook that looks at the pool after each allocation, since a job empties the pool as it ends."""
    cupy = sys.modules["cupy"]
    pool = cupy.get_default_memory_pool()
    pool.free_all_blocks()
    used_before, held_before = pool.used_bytes(), pool.total_bytes()

    class Hook(cupy.cuda.MemoryHook):
        name = "peak"

        def malloc_postprocess(self, **_: object) -> None:
            peak.device_used = max(peak.device_used, pool.used_bytes() - used_before)
            peak.device_held = max(peak.device_held, pool.total_bytes() - held_before)

    return Hook()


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
