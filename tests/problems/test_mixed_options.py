"""Every option of a split, mixed at random on tiny problems, against trying all labels."""

import itertools
import re
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import gpudisc


@dataclass
class Problem:
    matrix: np.ndarray
    shares: np.ndarray
    options: dict

    def discrepancies(self, labels):
        """For each row of labels."""
        held = np.einsum("in,lnk->lik", self.matrix, np.eye(len(self.shares))[labels])
        deviations = held - self.matrix.sum(axis=1)[:, None] * self.shares
        errors = (deviations if self.options["objective"] == "excess" else abs(deviations)).max(axis=2)
        if self.options["objective"] == "relative":
            errors = errors / np.maximum(np.linalg.norm(self.matrix, axis=1), 1e-300)
        return (errors * self.options.get("row_weights", 1)).max(axis=1)

    def violations(self, labels):
        """For each row of labels, a table of rows by parts."""
        held = np.einsum("in,lnk->lik", self.matrix, np.eye(len(self.shares))[labels])
        above, below = (
            held - self.options.get("at_most", np.inf),
            self.options.get("at_least", -np.inf) - held,
        )
        beyond = np.maximum(above, below)
        return np.where(beyond > 1e-12, beyond, 0)

    def keep_places(self, labels):
        """Whether each row of labels keeps the groups, the fixed and allowed parts, and `max_moves`."""
        options, keeps = self.options, np.ones(len(labels), bool)
        if "allowed" in options:
            keeps &= options["allowed"][np.arange(labels.shape[1]), labels].all(axis=1)
        for one, other in itertools.combinations(range(labels.shape[1]), 2) if "groups" in options else ():
            if options["groups"][one] == options["groups"][other]:
                keeps &= labels[:, one] == labels[:, other]
        if "fixed" in options:
            keeps &= ((options["fixed"] < 0) | (labels == options["fixed"])).all(axis=1)
        if "max_moves" in options:
            keeps &= ((options["start"] >= 0) & (labels != options["start"])).sum(axis=1) <= options[
                "max_moves"
            ]
        return keeps

    def keep_apart(self, labels):
        keeps = np.ones(len(labels), bool)
        for members in self.options.get("apart", ()):
            keeps &= np.ptp(np.eye(len(self.shares))[labels[:, members]].sum(axis=1), axis=1) <= 1
        return keeps

    def have_sizes(self, labels, sizes):
        """Parts with equal shares may exchange their sizes."""
        if (amounts := self.options.get("column_sizes")) is not None:
            largest = np.bincount(self.options.get("groups", np.arange(len(amounts))), amounts).max()
            held = amounts @ np.eye(len(self.shares))[labels]
            return (abs(held - amounts.sum() * self.shares) <= largest * (1 + 1e-12)).all(axis=1)
        counts = np.eye(len(self.shares))[labels].sum(axis=1)
        keys = (np.sort(each + 1e4 * self.shares, axis=-1) for each in (counts, sizes))
        return (next(keys) == next(keys)).all(axis=1) | (not self.options["exact_sizes"])


def drawn_problem(seed):
    rng = np.random.default_rng(seed)
    parts = int(rng.integers(2, 5))
    m, n = int(rng.integers(1, 5)), int(rng.integers(parts + 1, [13, 9, 8][parts - 2]))
    kinds = rng.standard_normal((m, n)), rng.integers(0, 2, (m, n)), rng.integers(-3, 9, (m, n))
    matrix = kinds[rng.integers(3)] * 1.0
    if m > 1 and rng.random() < 0.2:
        matrix[1] = 2 * matrix[0]
    if rng.random() < 0.3:  # components, and perhaps empty columns
        matrix *= rng.integers(0, 3, n) == np.arange(m)[:, None] % 2
    amounts = np.ones(parts) if rng.random() < 0.6 else rng.integers(2, 5, parts)
    options = {"objective": ["absolute", "relative"][rng.integers(2)], "exact_sizes": rng.random() < 0.6}
    options |= {"effort": [0, 0.3, 1][rng.integers(3)], "seed": seed}

    def has(chance):
        return rng.random() < chance

    if has(0.4):
        options["row_weights"] = np.r_[rng.choice([0, 0.3, 1, 2, 7], m - 1), 3]
    if has(0.2):
        options["groups"] = rng.integers(0, 2 * n, n)
    if has(0.25):
        options["fixed"] = np.where(rng.random(n) < 0.2, rng.integers(0, parts, n), -1)
    if has(0.5):
        sizes = rng.integers(2, min(n, parts + 2) + 1, rng.integers(1, 4))
        options["apart"] = [rng.choice(n, size, replace=False) for size in sizes]
    if has(0.5):
        options["start"] = rng.permutation(n) % parts if has(0.6) else rng.integers(-1, parts, n)
        if has(0.6):
            options["max_moves"] = int(rng.integers(0, n))
    elif has(0.3):
        options["unbiased"] = True
    if options["exact_sizes"] and has(0.35):
        kinds = rng.integers(0, 4, n), rng.lognormal(0, 1, n), np.full(n, 0.1)
        options["column_sizes"] = np.r_[1, np.zeros(n - 1)] + kinds[rng.integers(3)]
    if has(0.15):
        options["time_limit"] = 1000
    return Problem(matrix, amounts / amounts.sum(), options)


def with_drawn_limits(problem, seed):
    """The limits lie around the totals of some labels, which may break the other rules."""
    rng, (m, n), parts = np.random.default_rng([seed, 1]), problem.matrix.shape, len(problem.shares)
    held, options = problem.matrix @ np.eye(parts)[rng.permutation(n) % parts], dict(problem.options)
    for side, sign in ("at_most", 1), ("at_least", -1):
        if rng.random() < 0.55:
            outward = sign * held + rng.choice(
                [1e-9, 0.5, 2, np.inf], (m, parts if rng.random() < 0.5 else 1)
            )
            options[side] = sign * (outward if rng.random() < 0.5 else outward.max(axis=1, keepdims=True))
    if rng.random() < 0.4:
        options["allowed"] = (rng.random((n, parts)) < 0.75) | np.eye(parts, dtype=bool)[
            rng.integers(parts, size=n)
        ]
    if rng.random() < 0.35:
        options["objective"] = "excess"
    return Problem(problem.matrix * (-1 if rng.random() < 0.1 else 1), problem.shares, options)


def check_against_all_labels(problem, **more):
    options, (_, n), parts = problem.options, problem.matrix.shape, len(problem.shares)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        result = gpudisc.split(problem.matrix, problem.shares, **options, **more)
    found, sizes = result.labels[None], result.sizes + result.shortfall
    assert problem.keep_places(found)[0]
    assert problem.keep_apart(found)[0] != any("apart" in str(note.message) for note in notes)
    if "column_sizes" in options:
        assert problem.have_sizes(found, sizes)[0] != any(
            "column sizes" in str(note.message) for note in notes
        )
    elif "groups" in options:
        assert result.shortfall.any() == any("whole groups" in str(note.message) for note in notes)
    elif options["exact_sizes"]:
        assert abs(result.sizes - n * problem.shares).max() < 1
    held = problem.matrix @ np.eye(parts)[result.labels]
    deviations = held - problem.matrix.sum(axis=1)[:, None] * problem.shares
    assert np.allclose(result.deviations, deviations)
    assert (abs(deviations).max(axis=1) <= result.bounds + 1e-12).all() and result.within_bounds
    assert result.discrepancy == pytest.approx(problem.discrepancies(found)[0], abs=1e-12)

    violations = problem.violations(found)[0]
    assert np.allclose(result.violations, violations) and result.feasible == (not notes)
    assert violations.any() == any("keep the limits" in str(note.message) for note in notes)
    assert result.feasible or not result.optimal

    every = np.array(list(itertools.product(range(parts), repeat=n)))
    valid = every[problem.keep_places(every) & problem.keep_apart(every) & problem.have_sizes(every, sizes)]
    valid = valid[~problem.violations(valid).any(axis=(1, 2))]
    assert not (len(valid) and any("no split can" in str(note.message) for note in notes))
    optimum = problem.discrepancies(valid).min(initial=np.inf)
    assert result.lower_bound <= optimum + 1e-9
    assert not result.optimal or result.discrepancy <= optimum + 1e-9
    if "start" in options and (valid == options["start"]).all(axis=1).any():
        assert result.discrepancy <= problem.discrepancies(options["start"][None])[0] + 1e-12
        assert not violations.any()
    return result, optimum


REFUSALS = "max_moves is too low|keeps columns|are fixed to|in one group|unbiased goes with|cannot split"


@pytest.mark.parametrize("first_seed", range(0, 240, 40))
def test_every_claim_holds(native, first_seed):
    solved = 0
    for seed in range(first_seed, first_seed + 40):
        try:
            check_against_all_labels(drawn_problem(seed))
            solved += 1
        except gpudisc.InputError as error:
            assert re.search(REFUSALS, str(error)), seed
    assert solved >= 25


@pytest.mark.parametrize("first_seed", range(1000, 1240, 40))
def test_every_claim_holds_under_limits(native, first_seed):
    solved = 0
    for seed in range(first_seed, first_seed + 40):
        try:
            check_against_all_labels(with_drawn_limits(drawn_problem(seed), seed))
            solved += 1
        except gpudisc.InputError as error:
            assert re.search(f"{REFUSALS}|allowed", str(error)), seed
    assert solved >= 20


LARGER = {
    "few moves": {"start": np.arange(60) % 3, "max_moves": 8, "row_weights": [1, 0, 2, 1, 1]},
    "few moves of groups": {
        "start": np.arange(60) // 20,
        "max_moves": 9,
        "groups": np.arange(60) // 2,
        "exact_sizes": False,
    },
    "a new part": {"start": np.arange(60) % 2, "max_moves": 26, "apart": [[0, 2], [1, 2]]},
    "apart": {"apart": [range(50), [3, 55], [56, 57, 58]], "fixed": [1] + [-1] * 59},
    "column sizes": {"column_sizes": 1.1 ** np.arange(60), "apart": [[0, 59]]},
    "unequal groups": {"groups": np.arange(60) ** 2 // 100},
    "a start": {"start": np.arange(60) % 3},
    "a draw": {"unbiased": True, "apart": [[0, 1, 2]]},
    "a draw by bits": {"unbiased": True, "fixed": [1] + [-1] * 59},
}


@pytest.mark.parametrize("options", LARGER)
@pytest.mark.parametrize("kind", ["sets", "weights"])
def test_every_backend_gives_the_same_bits(backend, kind, options):
    matrix = gpudisc.gallery.gaussian(5, 60) if kind == "weights" else gpudisc.gallery.random_sets(5, 60, 25)
    effort = 0.9 if options == "few moves" and kind == "weights" else 0.02
    found, expected = (
        gpudisc.split(matrix, 3, effort=effort, backend=name, **LARGER[options])
        for name in (backend, "numpy")
    )
    assert (found.labels == expected.labels).all() and (found.bounds == expected.bounds).all()
