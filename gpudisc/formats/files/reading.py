"""What the caller says about how to read a file."""

from collections.abc import Sequence
from typing import NamedTuple


class Reading(NamedTuple):
    """The keywords of `read`. None leaves the choice to the file's name and content."""

    format: str | None = None
    transpose: bool = False
    ignore_weights: bool = False
    header: bool | None = None
    separator: str | None = None
    quotes: bool | None = None
    keep_repeats: bool = False
    sheet: str | None = None
    pairs: Sequence[str] | None = None
