"""Markdown tables and plots."""

import statistics
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def header(*names: str) -> None:
    print(_head(names))


def row(*cells: object) -> None:
    print(_line(cells), flush=True)


def table(names: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Return a whole table, or nothing if it has no rows."""
    return "\n".join([_head(names), *map(_line, rows)]) if rows else ""


def _head(names: Sequence[str]) -> str:
    return _line(names) + "\n|---" + "|--:" * (len(names) - 1) + "|"


def _line(cells: Sequence[object]) -> str:
    return f"| {' | '.join(map(figure, cells))} |"


def figure(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def beside(theirs: float, ours: float) -> str:
    """A rival's figure, and how many times ours it is."""
    return f"{figure(theirs)} ({figure(theirs / ours)}×)" if ours else figure(theirs)  # noqa: RUF001


def geometric_mean(ratios: list[float]) -> str:
    return figure(statistics.geometric_mean(ratios))


def name_of(path: Path) -> str:
    return path.name.partition(".")[0]


@contextmanager
def panels(path: Path, count: int) -> Iterator[list[Any]]:
    """Axes to draw on, saved with one legend when the block ends."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    across = min(count, 3)
    down = -(-count // across)
    picture = Figure(figsize=(3.6 * across + 2.2, 3 * down), layout="constrained")
    axes = [picture.add_subplot(down, across, k + 1) for k in range(count)]
    yield axes
    for axis in (each.yaxis for each in axes if each.get_yscale() == "log"):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    lines = {line.get_label(): line for each in axes for line in each.get_lines()}
    picture.legend(lines.values(), lines.keys(), loc="outside right upper", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    picture.savefig(path, dpi=80)
