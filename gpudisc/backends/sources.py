"""The kernel sources: inside the package once installed, and beside it in a checkout."""

import hashlib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_PACKAGE = Path(__file__).parent.parent
FOLDER = (
    _PACKAGE / "cuda_kernels" if (_PACKAGE / "cuda_kernels").is_dir() else _PACKAGE.parent / "cuda_kernels"
)

# In the order in which they use each other. The other kernels follow, and use only these.
_FIRST = (
    "types.cuh",
    "team.cuh",
    "arithmetic.cuh",
    "segments.cuh",
    "column_sums.cuh",
    "steering.cuh",
    "entries.cuh",
    "rounds.cu",
    "differencing.cu",
    "flips.cu",
    "parts.cu",
    "rises.cuh",
)


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    is_array: bool
    is_const: bool


def device_source() -> str:
    """All kernels in one string. CuPy's cache would miss a change to an included header."""
    files = dict.fromkeys([*(FOLDER / name for name in _FIRST), *sorted(FOLDER.glob("*.cu"))])
    return "".join(f'#line 1 "{file.name}"\n{file.read_text(encoding="utf-8")}' for file in files)


def signatures(source: str) -> dict[str, list[Parameter]]:
    """Each kernel's parameters after its team."""
    pattern = re.compile(r"\s*(const )?([iuf])(\d+)(\*?)(?: __restrict__)? (\w+)")
    found: dict[str, list[Parameter]] = {}
    for kernel, listed in re.findall(r"(?m)^KERNEL\((\w+)\)\(Team team,([^)]*)\)", source):
        found[kernel] = [
            Parameter(name, np.dtype(f"{kind}{int(bits) // 8}"), bool(star), bool(const))
            for const, kind, bits, star, name in pattern.findall(listed)
        ]
    return found


def digest() -> str:
    """The fingerprint that CMakeLists.txt builds into the native extension."""
    patterns = "cuda_kernels/*.cu", "cuda_kernels/*.cuh", "cuda_kernels/cpu/*.h", "native/*.h", "native/*.cpp"
    files = (file for pattern in patterns for file in FOLDER.parent.glob(pattern))
    digests = sorted(hashlib.sha256(file.read_bytes()).hexdigest() for file in files)
    return hashlib.sha256(";".join(digests).encode()).hexdigest()
