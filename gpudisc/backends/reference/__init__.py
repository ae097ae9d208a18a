"""The numpy backend: the readable specification of the kernels, and the fallback without a compiler."""

from typing import Any

import numpy as np

from . import columns, contraction, flips, potential, rows


class NumpyBackend:
    name = "numpy"
    xp: Any = np

    survey_rows = staticmethod(rows.survey_rows)
    measure_rows = staticmethod(rows.measure_rows)
    sum_entries = staticmethod(rows.sum_entries)
    sum_signs = staticmethod(rows.sum_signs)
    has_odd_cycle = staticmethod(rows.has_odd_cycle)
    alternate = staticmethod(rows.alternate)
    shuffle_columns = staticmethod(rows.shuffle_columns)
    unshuffle_signs = staticmethod(rows.unshuffle_signs)
    transpose = staticmethod(rows.transpose)
    take_columns = staticmethod(columns.take_columns)
    add_columns = staticmethod(columns.add_columns)
    move_columns = staticmethod(potential.move_columns)
    reweigh = staticmethod(potential.reweigh)
    choose_signs = staticmethod(potential.choose_signs)
    sign_in_turn = staticmethod(potential.sign_in_turn)
    contract_parts = staticmethod(contraction.contract_parts)
    expand_signs = staticmethod(contraction.expand_signs)
    find_worst = staticmethod(flips.find_worst)
    aim_rows = staticmethod(flips.aim_rows)
    score_columns = staticmethod(flips.score_columns)
    flip_columns = staticmethod(flips.flip_columns)

    def close(self) -> None:
        """It holds nothing."""
