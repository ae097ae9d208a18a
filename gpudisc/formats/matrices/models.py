"""Linear and integer programs in MPS and LP files, through highspy.

Constraints are rows, and variables columns.
"""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends.array_types import Bools, Float64s
from ...errors import InputError, warn
from ...inputs.named import NamedMatrix
from ..files.source import decode

# A constraint is met within this, or this share of its limit, as solvers have it.
TOLERANCE = 1e-6


class Limits(NamedTuple):
    lower: Float64s
    upper: Float64s

    def broken(self, values: Float64s, names: Sequence[Any], kind: str) -> list[dict[str, Any]]:
        """An infinite limit is given as None."""
        is_low = values < self.lower - TOLERANCE * np.maximum(abs(self.lower), 1)
        is_high = values > self.upper + TOLERANCE * np.maximum(abs(self.upper), 1)
        return [
            {"name": names[k], "kind": kind, "value": float(values[k])}
            | {side: float(own[k]) if np.isfinite(own[k]) else None for side, own in self._asdict().items()}
            for k in np.flatnonzero(is_low | is_high).tolist()
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(NamedMatrix):
    cost: Float64s
    offset: float
    is_maximised: bool = False
    constraints: Limits
    variables: Limits
    is_integer: Bools
    is_semicontinuous: Bools  # such a variable may also be 0

    def objective(self, values: Float64s) -> float:
        return float(np.r_[self.offset, self.cost * values].cumsum()[-1])

    def broken(self, values: Float64s) -> list[dict[str, Any]]:
        held = np.where(self.is_semicontinuous & (values == 0), self.variables.lower, values)
        rows = self.constraints.broken(self.matrix @ values, self.row_names, "constraint")
        return rows + self.variables.broken(held, self.column_names, "variable")


def read_model(text: bytes, format: str) -> Model:
    try:
        import highspy
    except ImportError:
        raise InputError("MPS and LP files need highspy; install gpudisc with its extra lp") from None
    if not re.search(rb"(?mi)^[ \t]*ENDATA\b" if format == "mps" else rb"(?mi)^[ \t]*end\b", text):
        raise InputError(
            f"it lacks its last line, {'ENDATA' if format == 'mps' else 'End'}; check that it is complete"
        )
    highs, notes = highspy.Highs(), []
    with tempfile.TemporaryDirectory() as folder:  # HiGHS reads only files, and goes by their names
        model, log = Path(folder, f"model.{format}"), Path(folder, "log")
        model.write_bytes(decode(text).encode())
        settings = {"log_to_console": False, "log_file": str(log), "small_matrix_value": 1e-12}
        for name, value in (settings | {"large_matrix_value": np.inf}).items():
            highs.setOptionValue(name, value)
        status = highs.readModel(str(model))
        highs.setOptionValue("log_file", "")
        notes = re.findall(
            r"(?m)^(?:WARNING|ERROR): *(.*)", log.read_text(errors="replace").replace(f"{folder}/", "")
        )
    lp = highs.getLp()
    if status == highspy.HighsStatus.kError or not lp.num_col_:
        raise InputError(
            f"HiGHS finds no {format.upper()} model in it" + "".join(f"; {note:.200}" for note in notes[:3])
        )
    for note in notes[:3] + ["the objective's quadratic terms are left out"] * bool(highs.getHessianNumNz()):
        warn(f"reading the model: {note}")

    shape, stored, kinds = (lp.num_row_, lp.num_col_), lp.a_matrix_, highspy.HighsVarType
    integrality = lp.integrality_ or [kinds.kContinuous] * lp.num_col_
    return Model(
        sp.csc_array((stored.value_, stored.index_, stored.start_), shape=shape, dtype=np.float64).tocsr(),
        row_names=lp.row_names_ or range(1, shape[0] + 1),
        column_names=lp.col_names_ or range(1, shape[1] + 1),
        cost=np.array(lp.col_cost_),
        offset=lp.offset_,
        is_maximised=lp.sense_ == highspy.ObjSense.kMaximize,
        constraints=Limits(np.array(lp.row_lower_), np.array(lp.row_upper_)),
        variables=Limits(np.array(lp.col_lower_), np.array(lp.col_upper_)),
        is_integer=np.array([kind in (kinds.kInteger, kinds.kSemiInteger) for kind in integrality]),
        is_semicontinuous=np.array(
            [kind in (kinds.kSemiContinuous, kinds.kSemiInteger) for kind in integrality]
        ),
    )
