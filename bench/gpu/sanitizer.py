"""Every kernel under three tools of NVIDIA's compute-sanitizer at once.

Run as a module, this is the program that they watch.
"""

import functools
import shutil
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor

from .plan import Record, Settings, Status, Task, skipped
from .worker import use_mock_device

TOOLS = "memcheck", "racecheck", "synccheck"
# The self-check gives no exchange a whole block, and no move more than 16 lanes. These jobs do.
JOBS = "split, wide exchanges", "split, 64 parts"
OBJECTION = 99  # the exit status by which the sanitizer says that it found something
PROGRAM = sys.executable, "-m", "bench.gpu.sanitizer"


def tasks(step: str, settings: Settings) -> list[Task]:
    if settings.is_mocked:
        return [Task("its program, without the sanitizer", lambda: _run(*PROGRAM, "--mock"))]
    return [Task(tool, functools.partial(_wait_for, tool)) for tool in TOOLS]


def _wait_for(tool: str) -> Record:
    if not shutil.which("compute-sanitizer"):
        return skipped("compute-sanitizer is not on the PATH")
    return _start_all()[tool].result()


@functools.cache
def _start_all() -> dict[str, Future[Record]]:
    threads = ThreadPoolExecutor(len(TOOLS))
    sanitizer = "compute-sanitizer", "--error-exitcode", str(OBJECTION), "--print-limit", "20"
    return {tool: threads.submit(_run, *sanitizer, "--tool", tool, *PROGRAM) for tool in TOOLS}


def _run(*command: str) -> Record:
    ended = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    print(ended.stdout)
    last_line = ended.stdout.strip().rpartition("\n")[2].strip("= ")
    return {"status": Status.FAILED if ended.returncode else Status.OK, "detail": last_line}


def _exercise_kernels() -> None:
    import cupy

    from gpudisc.backends import selfcheck
    from gpudisc.backends.gpu.cuda import CudaBackend
    from gpudisc.cli.checkup import faults_on_gpu, fields_on_cpu, jobs_for

    cupy.cuda.set_allocator(None)  # within a pool's block, an overrun would look like a sound access
    faults = selfcheck.mismatches(CudaBackend, selfcheck.QUICK)
    jobs = {job.name: job for job in jobs_for(threads=0)}
    for name in JOBS:
        faults += faults_on_gpu(jobs[name], fields_on_cpu(jobs[name]), cupy.cuda.Device().id, cupy)
    if faults:
        sys.exit("; ".join(faults))
    print("the bits are the CPU's")


if __name__ == "__main__":
    if "--mock" in sys.argv:
        use_mock_device()
    _exercise_kernels()
