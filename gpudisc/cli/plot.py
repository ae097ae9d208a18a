"""--plot: the row errors beside those of a random answer and the bounds, or a table's Love plot."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .outcome import RowReport

KINDS = "png", "svg", "pdf"
POINTS = 2000  # on each curve


def check_plot(path: str) -> None:
    if Path(path).suffix[1:].lower() not in KINDS:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(KINDS)}")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError("--plot needs matplotlib; install gpudisc with its extra plot") from None


def draw(report: RowReport, path: str) -> bytes:
    figure = _row_errors(report) if report.figure is None else report.figure()
    figure.savefig(picture := io.BytesIO(), format=Path(path).suffix[1:].lower(), dpi=120)
    return picture.getvalue()


def _row_errors(report: RowReport) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axis, rows = figure.add_subplot(), len(report.errors)
    ranks = np.unique(np.geomspace(1, max(rows, 1), POINTS).round().astype(int))[:rows]
    curves = {"proven bound": report.bounds, "at random": report.random_errors(), "gpudisc": report.errors}
    for (label, values), style in zip(curves.items(), ("k--", "C1-", "C0-"), strict=True):
        if len(values) == rows:
            axis.plot(ranks, np.sort(values)[-ranks], style, label=label, marker="." * (rows < 30))
    positive = report.errors[report.errors > 0]
    axis.set_yscale("symlog", linthresh=max(np.median(positive), 1e-100) if len(positive) else 1.0)
    axis.set(xscale="log", xlabel="rows, from the largest value of each curve", ylabel="row error", ylim=0)
    axis.legend()
    return figure
