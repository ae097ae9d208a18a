"""`gpudisc doctor`."""

import json
import platform
import sys
import time
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import scipy

from .. import __version__
from ..backends import selfcheck
from ..backends.choice import open_backend
from ..backends.cpu import native
from ..backends.cpu.cores import default_threads
from ..backends.gpu import device
from ..errors import BackendError
from .checkup import differing_jobs, kernel_checks


def run(options: Namespace) -> bool:
    """Passes unless a backend gives wrong bits, or the one named by --require cannot run."""
    versions = {
        "gpudisc": __version__,
        "Python": platform.python_version(),
        "NumPy": np.__version__,
        "SciPy": scipy.__version__,
    }
    reports = {"native": _examine_cpu(), "cuda": _examine_gpus()}
    if options.json:
        print(json.dumps({"versions": versions, "backends": reports}))
    else:
        print(", ".join(f"{name} {version}" for name, version in versions.items()), "on", platform.platform())
        print("numpy   reference")
        for name, report in reports.items():
            print(f"{name:8}{report['status']}: {report['detail']}", *report["mismatches"], sep="\n        ")
    return all(
        report["status"] == "ok" or (report["status"] == "unavailable" and name != options.require)
        for name, report in reports.items()
    )


def _examine_cpu() -> dict[str, Any]:
    try:
        detail = f"{default_threads()} threads, {native.best_instructions()} instructions"
    except BackendError as error:
        return _unavailable(error)
    began = time.perf_counter()
    found = selfcheck.mismatches(partial(open_backend, "native"), selfcheck.THOROUGH)
    return _report(f"{detail}; every kernel compared with NumPy", found, began)


def _examine_gpus() -> dict[str, Any]:
    try:
        device.current_device()
    except BackendError as error:
        return _unavailable(error)
    cupy = sys.modules["cupy"]
    began, details, found = time.perf_counter(), [], []
    for number in range(cupy.cuda.runtime.getDeviceCount()):
        try:
            with cupy.cuda.Device(number):
                details.append(f"device {number}: {device.describe(device.current_device())}")
                faults = [fault for check in kernel_checks().values() for fault in check()]
            faults += differing_jobs(number, cupy)
        except RuntimeError as error:
            faults = [str(error)]
        found += [f"device {number}: {fault}" for fault in faults]
    return _report("; ".join([*details, "every kernel and every job compared with the CPU"]), found, began)


def _unavailable(error: BackendError) -> dict[str, Any]:
    return {"status": "unavailable", "detail": str(error), "mismatches": []}


def _report(detail: str, mismatches: list[str], began: float) -> dict[str, Any]:
    return {
        "status": "MISMATCH" if mismatches else "ok",
        "detail": f"{detail} in {time.perf_counter() - began:.1f} s",
        "mismatches": mismatches,
    }
