"""Reading the input of `gpudisc round`: a matrix or an LP model, the numbers to round, and any limits."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Bools, Float64s
from ..errors import InputError, warn
from ..formats.files.source import error_context
from ..formats.matrices.models import TOLERANCE, Model
from ..formats.results.vectors import read_labels, read_numbers
from ..inputs.limits import WantedLimits, limit_tables
from ..inputs.vectors import checked_vector
from .limits import read_limits
from .reading import read_input, read_row_weights


class RoundingInput(NamedTuple):
    """The matrix or the model, and what is to be rounded in it."""

    system: Any
    fractions: Float64s
    keep_sums: Any
    row_weights: Float64s | None
    is_rounded: Bools  # a model's continuous variables stay as they are, if it has integer ones
    limits: WantedLimits | None  # that the flags give
    keeps_model: bool

    @property
    def to_round(self) -> Float64s:
        """The fractions of the rounded variables. To keep a model, they first come within their bounds."""
        fractions = self.fractions
        if self.keeps_model:
            lower, upper = self.system.variables
            lower = np.where(self.system.is_semicontinuous, np.minimum(lower, 0), lower)
            fractions = np.clip(fractions, np.ceil(lower - TOLERANCE), np.floor(upper + TOLERANCE))
        return np.where(self.is_rounded, fractions, 0.0)

    @property
    def all_limits(self) -> WantedLimits | None:
        """The limits of the flags and of the model, less what the continuous variables take of them."""
        if self.limits is None and not self.keeps_model:
            return None
        names = self.system.row_names
        low, high = (
            each[:, 0] for each in limit_tables(self.limits or WantedLimits(None, None), names, None)
        )
        if self.keeps_model:
            lower, upper = self.system.constraints
            low, high = np.maximum(low, lower - TOLERANCE / 2), np.minimum(high, upper + TOLERANCE / 2)
        taken = self.system.matrix @ np.where(self.is_rounded, 0.0, self.fractions)
        return WantedLimits(high - taken, low - taken, names)

    @property
    def cost(self) -> Float64s | None:
        """The cost to minimise, if the model is to be kept."""
        if not self.keeps_model:
            return None
        cost: Float64s = self.system.cost
        return -cost if self.system.is_maximised else cost


def read_rounding(options: Namespace) -> RoundingInput:
    """Read the files that the command names."""
    if vars(options).get("decimals") is not None:
        raise InputError("--decimals is for a table; FRACTIONS are rounded to whole numbers")
    system, keep_sums = read_input(options), options.keep_sums
    names = system.column_names
    with error_context(options.fractions):
        vector = read_numbers(options.fractions, names, field=options.field)
        fractions = checked_vector(vector.values, "fractions", len(names), "columns", np)
    is_rounded = np.ones(len(names), bool)
    if isinstance(system, Model):
        is_rounded = system.is_integer if system.is_integer.any() else is_rounded
        if not vector.is_by_name:
            warn(f"{options.fractions} names no variables, so its values were taken in the model's order")
    elif options.feasible:
        raise InputError("--feasible needs an MPS or LP model; for a matrix, give --at-most or --at-least")
    return RoundingInput(
        system,
        fractions,
        read_labels(keep_sums, names) if isinstance(keep_sums, str) else keep_sums,
        read_row_weights(options, system),
        is_rounded,
        read_limits(options, system.row_names),
        options.feasible,
    )
