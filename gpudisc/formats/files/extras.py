"""PyArrow, which is an extra, and so is imported only when it is needed."""

from importlib.util import find_spec
from typing import Any

from ...errors import InputError


def has_arrow() -> bool:
    """Return whether PyArrow is installed."""
    return find_spec("pyarrow") is not None


def arrow(purpose: str = "Parquet") -> Any:
    """Return the module `pyarrow`, or say that this purpose needs it."""
    try:
        import pyarrow.compute
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{purpose} needs pyarrow; install gpudisc with its extra parquet") from None
    return pyarrow
