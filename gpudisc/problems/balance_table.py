"""How alike the parts of a split are, in each field's own units."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..backends.array_types import Array, Float64s, Int64s
from ..errors import InputError, printable
from ..inputs.fields import Amounts, Field, Labels, Samples, indicators, level_name, samples_of
from ..inputs.foreign import warn_of_other_orders
from ..inputs.vectors import checked_weights, numbered

# A field of labels gets a line for each of at most this many of them, the commonest.
MOST_LABELS = 50
# Text shows each of up to this many parts. Text and plots show the lines with this many largest differences.
MOST_SHOWN_PARTS = 6
MOST_LINES = 40
# Studies commonly call a standardised difference below this negligible.
NEGLIGIBLE = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class BalanceTable:
    """A line for each numeric field, each label and each field's missing values. It prints as a table.

    Attributes
    ----------
    names : list of str
    kinds : list of str
        ``"mean"``, ``"share"``, or ``"date"`` for a mean in days since 1970.
    means : array of float64, lines x parts
        Over the samples that have a value. NaN where a part has none.
    differences : array of float64
        The largest mean less the smallest, over the standard deviation of all samples.
    sizes : array of int64
        The samples in each part.
    part_names : list or None
    totals : array of float64, lines x parts, or None
        What each part holds in all. `split_table` gives them where sizes are free, and they are then printed.

    Examples
    --------
    >>> import gpudisc
    >>> gpudisc.balance_table([1, 2, 3, 4], [0, 1, 1, 0]).means
    array([[2.5, 2.5]])
    """

    names: list[str]
    kinds: list[str]
    means: Float64s
    differences: Float64s
    sizes: Int64s
    part_names: list[Any] | None = None
    totals: Float64s | None = None

    def __repr__(self) -> str:
        is_brief = len(self.sizes) > MOST_SHOWN_PARTS
        names = self.part_names or [f"part {k}" for k in range(len(self.sizes))]
        heads = ["least", "most"] if is_brief else [_abridged(str(name)) for name in names]
        figures = self.means if self.totals is None else self.totals
        least, most = np.fmin.reduce(figures, 1), np.fmax.reduce(figures, 1)
        figures = np.c_[least, most] if is_brief else figures
        lines = [["", *heads, "std. diff."] if self.totals is None else ["totals", *heads, "range"]]
        for k in self._most_different(MOST_LINES):
            kind, spread = self.kinds[k], f"{self.differences[k]:.4f}"
            if self.totals is not None:
                kind, spread = "total", f"{most[k] - least[k]:.4g}"
            lines.append([_abridged(self.names[k]), *(_shown(x, kind) for x in figures[k]), spread])
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        text = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for name, *cells in lines
        ]
        if len(self.names) > MOST_LINES:
            text.append(f"and {len(self.names) - MOST_LINES:,} lines with smaller differences")
        return "\n".join(text)

    def _most_different(self, count: int) -> Int64s:
        return np.sort(np.argsort(-self.differences, kind="stable")[:count])

    def plot(self, beside: "BalanceTable | None" = None) -> Any:
        """Draw the differences as a Love plot. This needs the extra ``plot``.

        Parameters
        ----------
        beside : BalanceTable, optional
            Of the same samples split at random, to compare with.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import gpudisc
        >>> gpudisc.balance_table([1, 2, 3, 4], [0, 1, 1, 0]).plot().axes[0].get_xlabel()
        'largest standardised difference'
        """
        from matplotlib.figure import Figure

        if beside is not None and beside.names != self.names:
            raise InputError("the two tables must have the same lines")
        shown = self._most_different(MOST_LINES)
        figure = Figure(figsize=(7, 1.5 + 0.22 * len(shown)), layout="constrained")
        axis, heights = figure.add_subplot(), -np.arange(len(shown))
        if beside is not None:
            axis.plot(
                beside.differences[shown], heights, "C1o", fillstyle="none", label="at random", clip_on=False
            )
        axis.plot(self.differences[shown], heights, "C0o", label="this split", clip_on=False)
        axis.axvline(NEGLIGIBLE, color="gray", linestyle="--")
        axis.set_yticks(heights, [_abridged(self.names[k]) for k in shown], parse_math=False, usetex=False)
        axis.set(xlabel="largest standardised difference", xlim=0)
        axis.grid(axis="y", alpha=0.3)
        figure.legend(loc="outside upper right", ncols=2)
        return figure


def balance_table(fields: Any, labels: ArrayLike, *, sample_weight: ArrayLike | None = None) -> BalanceTable:
    """Give each field's mean or shares in each part, and their standardised difference.

    Parameters
    ----------
    fields : data frame, array or sparse matrix
        A row for each sample, as the splitters take `y`.
    labels : array or list
        The part of each sample. Parts are listed in sorted order.
    sample_weight : array or list, optional

    Returns
    -------
    BalanceTable

    Raises
    ------
    InputError
        If the fields, the labels or the weights cannot be used.

    Examples
    --------
    >>> import gpudisc, pandas
    >>> people = pandas.DataFrame({"age": [20, 30, 40, 54], "town": ["Ely", "Ely", "Rye", "Rye"]})
    >>> gpudisc.balance_table(people, [0, 1, 1, 0])
              part 0  part 1  std. diff.
    age           37      35      0.1591
    town=Ely   50.0%   50.0%      0.0000
    town=Rye   50.0%   50.0%      0.0000
    """
    warn_of_other_orders(fields=fields, labels=labels, sample_weight=sample_weight)
    samples = samples_of(fields)
    parts = numbered(np, labels, "labels", samples.size)[0]
    return table_of(samples, parts, checked_weights(sample_weight, samples.size))


class _Lines(NamedTuple):
    names: list[str]
    kind: str
    means: Float64s
    deviation: Float64s  # the standard one, of each line
    totals: Array


def table_of(
    samples: Samples,
    labels: Int64s,
    weights: Float64s | None,
    *,
    part_names: list[Any] | None = None,
    has_totals: bool = False,
) -> BalanceTable:
    sizes = np.bincount(labels, minlength=len(part_names or ()) or 1)
    unit = 1.0 if weights is None else weights.max()
    weights = np.ones(samples.size) if weights is None else weights / unit
    with np.errstate(all="ignore"):
        found = [_Lines([], "mean", np.zeros((0, len(sizes))), np.zeros(0), np.zeros((0, len(sizes))))]
        found += [
            lines for field in samples.fields for lines in _lines_of(field, labels, weights, len(sizes))
        ]
        means, deviation = (
            np.vstack([each.means for each in found]),
            np.concatenate([each.deviation for each in found]),
        )
        difference = np.fmax.reduce(means, axis=1) / deviation - np.fmin.reduce(means, axis=1) / deviation
    return BalanceTable(
        names=[name for lines in found for name in lines.names],
        kinds=[lines.kind for lines in found for _ in lines.names],
        means=means,
        differences=np.where(deviation > 0, difference, 0.0),
        sizes=sizes,
        part_names=part_names,
        totals=np.vstack([each.totals for each in found]) * unit if has_totals else None,
    )


def _lines_of(field: Field, labels: Int64s, weights: Float64s, parts: int) -> Iterator[_Lines]:
    """Sums run in order, so they repeat on every machine."""

    def of_rows(names: list[str], rows: sp.csr_array) -> _Lines:
        entries, mass = rows.tocoo(), np.bincount(labels, weights, parts)
        terms, whole = entries.data * weights[entries.col], mass.cumsum()[-1]
        cell = entries.row.astype(np.int64) * parts + labels[entries.col]
        sums = np.bincount(cell, terms, len(names) * parts).reshape(len(names), parts)
        mean, square = (
            np.bincount(entries.row, x, len(names)) / whole for x in (terms, terms * entries.data)
        )
        kind = "share" if (entries.data == 1).all() else "mean"
        return _Lines(names, kind, sums / mass, np.sqrt(np.maximum(square - mean * mean, 0)), sums)

    if isinstance(field, Amounts):
        yield of_rows([str(name) for name in field.names], field.rows)
    elif isinstance(field, Labels):
        commonest = np.argsort(-np.bincount(field.codes), kind="stable")[:MOST_LABELS].tolist()
        names, kept = zip(
            *sorted((level_name(field.name, field.levels[k]), k) for k in commonest), strict=True
        )
        yield of_rows(list(names), indicators(field.codes, len(field.levels))[list(kept)])
    else:
        known = np.isfinite(field.values)
        if known.any():
            kind = "date" if field.is_date else "mean"
            values, own_labels, own_weights = field.values[known], labels[known], weights[known]
            totals = np.bincount(own_labels, values * own_weights, parts)[None]
            yield _Lines([str(field.name)], kind, *_moments(values, own_labels, own_weights, parts), totals)
        if not known.all():
            yield of_rows([level_name(field.name, None)], indicators(np.where(known, -1, 0), 1))


def _moments(values: Array, labels: Int64s, weights: Float64s, parts: int) -> tuple[Float64s, Float64s]:
    """The parts' means, and the standard deviation. Scaling by a power of two keeps squares finite."""
    values = values.astype(np.float64)
    exponent = np.frexp(abs(values).max())[1]
    scaled, mass = np.ldexp(values, -exponent), np.bincount(labels, weights, parts)
    sums, whole = np.bincount(labels, scaled * weights, parts), mass.cumsum()[-1]
    centred = (scaled - sums.cumsum()[-1] / whole) * (scaled.max() > scaled.min())
    variance = (centred * centred * weights).cumsum()[-1:] / whole
    return np.ldexp(sums / mass, exponent)[None], np.ldexp(np.sqrt(variance), exponent)


def _shown(mean: float, kind: str) -> str:
    if mean != mean:
        return "-"
    if kind == "date":
        with suppress(OverflowError):
            return str(np.datetime64(int(mean // 1), "D"))
    return f"{mean:.1%}" if kind == "share" else f"{mean:.6g}"


def _abridged(name: str) -> str:
    """On one short line, without control characters."""
    shown = printable(name)
    return shown if len(shown) <= 40 else f"{shown[:24]}...{shown[-13:]}"
