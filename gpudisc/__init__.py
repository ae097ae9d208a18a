"""Deterministic parallel discrepancy minimisation, with a proven bound.

The names in ``__all__`` are public; everything else may change. They load on first use, so that
``gpudisc --help`` does not wait for NumPy and SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import BackendError, GpudiscError, InputError

if TYPE_CHECKING:
    from . import derandomize, distributed, gallery
    from .formats import read
    from .formats.matrices.sets import from_sets
    from .formats.pairs.matrix import from_pairs
    from .problems.balance import balance, verify
    from .problems.balance_table import BalanceTable, balance_table
    from .problems.coloring import color_edges
    from .problems.results import Balance, EdgeColoring, Rounding, Split
    from .problems.rounding import round_fractional
    from .problems.split import split
    from .problems.split_many import split_many
    from .problems.split_table import split_table
    from .problems.tables import round_table

__version__ = "0.3.0"
__all__ = [
    "BackendError",
    "Balance",
    "BalanceTable",
    "EdgeColoring",
    "GpudiscError",
    "InputError",
    "Rounding",
    "Split",
    "balance",
    "balance_table",
    "color_edges",
    "derandomize",
    "distributed",
    "from_pairs",
    "from_sets",
    "gallery",
    "read",
    "round_fractional",
    "round_table",
    "split",
    "split_many",
    "split_table",
    "verify",
]

_HOMES = {
    "Balance": ".problems.results",
    "BalanceTable": ".problems.balance_table",
    "balance_table": ".problems.balance_table",
    "EdgeColoring": ".problems.results",
    "color_edges": ".problems.coloring",
    "Rounding": ".problems.results",
    "Split": ".problems.results",
    "round_fractional": ".problems.rounding",
    "round_table": ".problems.tables",
    "split": ".problems.split",
    "split_many": ".problems.split_many",
    "split_table": ".problems.split_table",
    "balance": ".problems.balance",
    "from_pairs": ".formats.pairs.matrix",
    "from_sets": ".formats.matrices.sets",
    "read": ".formats",
    "verify": ".problems.balance",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("derandomize", "distributed", "gallery", "model_selection"):
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name], __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
