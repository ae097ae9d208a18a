"""The parts as people write them: a count, shares, sizes or a ratio, and perhaps their names."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..backends.memory import library_of
from ..errors import InputError
from .foreign import members_of
from .vectors import is_missing

PartsLike: TypeAlias = int | str | ArrayLike | Mapping[Any, float]


class Parts(NamedTuple):
    amounts: Any  # as `shares_and_sizes` takes them
    names: list[Any] | None = None

    def numbered(self, given: Any, argument: str) -> Any:
        """Each column's part as a number, and -1 where it is missing. A name wins over a number."""
        if given is None or library_of(given) is not np or np.ndim(given) != 1:
            return given
        if self.names is None and np.asarray(given).dtype.kind in "biu":
            return given
        number = {name: k for k, name in enumerate(self.names or ())}
        numbers = []
        for j, cell in enumerate(members_of(given)):
            if is_missing(cell):
                numbers.append(-1)
            elif cell in number or isinstance(cell, Real):
                numbers.append(number.get(cell, cell))
            else:
                known = "have no names" if self.names is None else f"are {self.names!r:.200}"
                raise InputError(f"{argument}[{j}] is {cell!r:.40}, but the parts {known}")
        return np.array(numbers, np.float64)


def parts_of(given: Any, *, columns: int | None = None) -> Parts:
    """Text that adds up to 100 is percentages, unless there are exactly 100 columns."""
    if isinstance(given, Parts):
        return given
    if isinstance(given, Mapping):
        return Parts(_ratio(list(given.values()), given), list(given))
    if not isinstance(given, str):
        return Parts(given)
    if "=" in given:
        names, _, amounts = zip(*(each.rpartition("=") for each in given.split(",")), strict=True)
        stripped = [name.strip() for name in names]
        is_plain = all(name[:1].isalnum() and name.isprintable() for name in stripped)
        if not is_plain or len(set(stripped)) < len(stripped):
            raise InputError(
                "each part needs a name of its own that begins with a letter or a digit, "
                f"as in drug=2,placebo=1, not {given!r:.200}"
            )
        return Parts(_ratio([_number(amount, given) for amount in amounts], given), stripped)
    if ":" in given:
        return Parts(_ratio([_number(amount, given) for amount in given.split(":")], given))
    numbers = [_number(amount, given) for amount in given.split(",")]
    if len(numbers) == 1 and numbers[0].is_integer():
        return Parts(int(numbers[0]))
    is_percent = math.isclose(sum(numbers), 100, rel_tol=1e-6) and ("%" in given or columns != 100)
    return Parts([each / 100 for each in numbers] if is_percent else numbers)


def _number(text: str, whole_text: str) -> float:
    try:
        return float(text.strip().removesuffix("%"))
    except ValueError:
        raise InputError(
            "parts must be a count, numbers between commas, a ratio such as 2:1, "
            f"or names such as drug=2,placebo=1, not {whole_text!r:.200}"
        ) from None


def _ratio(amounts: list[Any], given: Any) -> list[float]:
    if not amounts or not all(isinstance(each, Real) and 0 < float(each) < math.inf for each in amounts):
        raise InputError(f"each part of a ratio must be a positive number, not as in {given!r:.200}")
    total = math.fsum(amounts)
    return [float(each) / total for each in amounts]
