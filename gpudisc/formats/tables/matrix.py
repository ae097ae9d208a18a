"""A table as a matrix. Each record is an item to assign, so it becomes a column, and fields become rows."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...errors import warn
from ...inputs.fields import Amounts, Field, Labels, Numbers, indicators, level_name
from ...inputs.named import NamedMatrix
from .roles import SERIAL_NUMBERS, roles_in
from .table import Table


def table_matrix(table: Table) -> NamedMatrix:
    """A row for each numeric field, as it stands. A text field gets one for each label, and for none."""
    variables, left_out, names = roles_in(table)
    for name in (name for name, content in left_out.items() if content == SERIAL_NUMBERS):
        warn(f"the field {name!r} holds serial numbers, so it is no row")
    blocks = [
        Amounts([], sp.csr_array((0, len(names)))),
        *(block for own in variables.values() for block in _rows_of(own)),
    ]
    matrix = sp.csr_array(sp.vstack([block.rows for block in blocks], format="csr"))
    for field in variables.values():
        if isinstance(field, Numbers) and (abs(field.values[np.isfinite(field.values)]) >= 2**53).any():
            warn(f"{field.name!r} has numbers from 2^53 up, which float64 may have rounded")
    return NamedMatrix(matrix, [name for block in blocks for name in block.names], names)


def _rows_of(field: Field) -> Iterator[Amounts]:
    if isinstance(field, Amounts):
        yield field
    elif isinstance(field, Labels):
        order = sorted(
            range(len(field.levels)), key=lambda k: (field.levels[k] is None, str(field.levels[k]))
        )
        names = [level_name(field.name, field.levels[k]) for k in order]
        yield Amounts(names, indicators(np.argsort(order)[field.codes], len(order)))
    else:
        values = field.values.astype(np.float64)
        yield Amounts([field.name], sp.csr_array(np.where(np.isfinite(values), values, 0.0)[None]))
        for odd, is_odd in (None, np.isnan(values)), (np.inf, values == np.inf), (-np.inf, values == -np.inf):
            if is_odd.any():
                yield Amounts([level_name(field.name, odd)], sp.csr_array(is_odd[None] * 1.0))
