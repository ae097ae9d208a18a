"""The README's picture: points in two colours, at random and balanced in every rectangle of a grid."""

import itertools
from argparse import Namespace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import gpudisc

POINTS, CELLS, COIN_FLIPS = 600, 8, 101
BLUE, ORANGE = "#0072b2", "#e69f00"


def run(options: Namespace) -> None:
    generator = np.random.default_rng(0)
    x, y = generator.random((2, POINTS))
    spans = list(itertools.combinations(np.linspace(0, 1, CELLS + 1), 2))
    boxes = list(itertools.product(spans, spans))
    inside = np.array([(a <= x) & (x < b) & (c <= y) & (y < d) for (a, b), (c, d) in boxes], float)

    flips = sorted(generator.choice([-1, 1], (COIN_FLIPS, POINTS)), key=lambda each: abs(inside @ each).max())
    answers = {"Coin flips": flips[COIN_FLIPS // 2], "gpudisc": gpudisc.balance(inside).signs}

    picture = Figure(figsize=(10.5, 3.5), layout="constrained")
    *maps, histogram = picture.subplots(1, 3, width_ratios=[1, 1, 1.2])
    for axis, (name, signs), shade in zip(maps, answers.items(), ("0.7", "0.1"), strict=True):
        gaps = inside @ signs
        worst = abs(gaps).argmax()
        blue, orange = (int(inside[worst] @ (signs == each)) for each in (1, -1))
        axis.scatter(x, y, s=14, c=np.where(signs > 0, BLUE, ORANGE), linewidths=0)
        axis.add_patch(_outline(*boxes[worst]))
        axis.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], aspect="equal")
        axis.set_title(f"{name}: worst rectangle {blue} to {orange}", fontsize=11)
        histogram.hist(abs(gaps), bins=np.arange(abs(gaps).max() + 2) - 0.5, color=shade, label=name)
        print(f"{name}: discrepancy {abs(gaps).max():g}")
    histogram.set(xlabel="gap between the colours", ylabel="rectangles")
    histogram.set_title(f"All {len(boxes):,} rectangles of the grid", fontsize=11)
    histogram.spines[["top", "right"]].set_visible(False)
    histogram.legend(frameon=False)
    options.plots.mkdir(parents=True, exist_ok=True)
    picture.savefig(options.plots / "balanced.png", dpi=90)


def _outline(across: Any, up: Any) -> Rectangle:
    return Rectangle((across[0], up[0]), np.ptp(across), np.ptp(up), fill=False, linewidth=2, clip_on=False)
