"""Other ways to draw a treatment group. Fields are standardised, and the answer is a mask."""

from typing import Any

import numpy as np

# Rerandomisation keeps the best of this many draws.
TRIES = 1000


def by_lot(records: Any, treated: int, seed: int) -> Any:
    return np.random.default_rng(seed).permutation(len(records)) < treated


def rerandomised(records: Any, treated: int, seed: int) -> Any:
    """By the Mahalanobis distance, after Morgan and Rubin."""
    whitened = np.linalg.svd(records, full_matrices=False)[0]
    masks = np.tile(np.arange(len(records)) < treated, (TRIES, 1))
    tries = np.random.default_rng(seed).permuted(masks, axis=1)
    return tries[np.square(tries @ whitened).sum(axis=1).argmin()]


def gram_schmidt_walk(records: Any, treated: int, seed: int, *, robustness: float) -> Any:
    """The design of Harshaw, Sävje, Spielman and Zhang, in its variant that keeps the group's size."""
    generator, (n, fields) = np.random.default_rng(seed), records.shape
    scaled = records * np.sqrt((1 - robustness) / robustness) / np.linalg.norm(records, axis=1).max()
    position, pivot = np.full(n, 2 * treated / n - 1), -1
    while len(alive := np.flatnonzero(abs(position) < 1 - 1e-9)) > 1:
        pivot = pivot if pivot in alive else generator.choice(alive)
        others = alive[alive != pivot]
        # The direction has 1 at the pivot, adds up to 0, and is otherwise as short and as balanced as can be.
        mean = scaled[others].mean(axis=0)
        centred = scaled[others] - mean
        solved = np.linalg.solve(np.eye(fields) + centred.T @ centred, scaled[pivot] - mean)
        direction = np.zeros(n)
        direction[others], direction[pivot] = -centred @ solved - 1 / len(others), 1
        moving = np.flatnonzero(direction)
        ends = (np.array([[1], [-1]]) - position[moving]) / direction[moving]
        ahead, back = ends.max(axis=0).min(), -ends.min(axis=0).max()
        position += direction * (ahead if generator.random() < back / (ahead + back) else -back)
    return position > 0
