"""Checking the vectors that come with a matrix."""

from typing import Any

import numpy as np

from ..backends.interface import Array
from ..backends.memory import move
from ..errors import InputError
from .canonical import first_true, real_array

LARGEST = float(np.finfo(np.float64).max)


def checked_vector(
    given: object, name: str, length: int, of: str, xp: Any, least: float = -LARGEST, most: float = LARGEST
) -> Array:
    """A float64 copy in library `xp`, with one number in range for each of the `length` things."""
    vector = real_array(given, name)
    if vector.shape != (length,):
        raise InputError(f"there are {length} {of}, but {name} has shape {vector.shape}")
    vector = move(vector.astype(np.float64), xp)
    if (bad := ~((vector >= least) & (vector <= most))).any():
        k = first_true(bad)
        wanted = (
            "finite" + f", {least:g} or more" * (least > -LARGEST) + f", {most:g} or less" * (most < LARGEST)
        )
        raise InputError(f"{name}[{k}] is {float(vector[k])}; it must be {wanted}")
    return vector
