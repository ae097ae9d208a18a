"""`gpudisc doctor`."""

import json
import platform
import time
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import scipy

from .. import __version__
from ..backends import device, native
from ..backends.cores import usable_cores
from ..errors import BackendError
from ..problems import selfcheck
from ..problems.preparation import open_backend


def run(options: Namespace) -> bool:
    """Passes unless a backend gives wrong bits, or the one named by --require cannot run."""
    versions = {
        "gpudisc": __version__,
        "Python": platform.python_version(),
        "NumPy": np.__version__,
        "SciPy": scipy.__version__,
    }
    reports = {name: _examine(name) for name in ("native", "cuda")}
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


def _examine(name: str) -> dict[str, Any]:
    try:
        if name == "cuda":
            detail = device.describe(device.current_device())
        else:
            detail = f"{usable_cores()} threads, {native.extension().instruction_sets()[0]} instructions"
    except BackendError as error:
        return {"status": "unavailable", "detail": str(error), "mismatches": []}
    began = time.perf_counter()
    found = selfcheck.mismatches(partial(open_backend, name), selfcheck.THOROUGH)
    detail += f"; every kernel compared with NumPy in {time.perf_counter() - began:.1f} s"
    return {"status": "MISMATCH" if found else "ok", "detail": detail, "mismatches": found}
