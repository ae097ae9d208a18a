"""Giving each class of columns the sum of signs that it must keep."""

import numpy as np

from ..backends.array_types import Int64s, Signs
from ..backends.arrays import ranks_in_runs, totals_by
from ..backends.memory import library_of


def signs_by_rank(preference: Int64s, classes: Int64s, *, like: Signs) -> Signs:
    """Each class gets as many +1 as it has in `like`, on the columns with the highest preference.

    Preferences lie within +-2^31. Ties go to the lower index.
    """
    xp = library_of(classes)
    positives = totals_by(classes, (like > 0).astype(np.int64), int(classes.max()) + 1)
    order = xp.argsort((classes << 32) - preference, kind="stable")
    ordered_classes = classes[order]
    is_positive = ranks_in_runs(ordered_classes) < positives[ordered_classes]
    signs = xp.empty(len(classes), np.int8)
    signs[order] = (2 * is_positive - 1).astype(np.int8)
    return signs
