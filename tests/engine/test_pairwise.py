"""The method whose depth is proven, on its own and as what the default hands over to."""

import math
import types

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from cases import MEDIUM, SMALL
from checker import check
from engine_inputs import as_columns, in_visiting_order, opened_job

import gpudisc
from gpudisc import gallery
from gpudisc.backends.steering import CEILING
from gpudisc.engine.mwu import batches, guarded_walk, methods, pairwise, potential
from gpudisc.engine.problem import SignProblem


def in_pairs(matrix, **options):
    result = gpudisc.balance(matrix, method="pairwise", effort=0, **options)
    check(matrix, result)
    return result


@pytest.fixture
def lengths(monkeypatch):
    """Of all the steps that any walk tries."""
    seen, step = [], guarded_walk._step
    monkeypatch.setattr(guarded_walk, "_step", lambda *given: seen.append(given[-1]) or step(*given))
    return seen


def trap(blocks):
    """A matrix on which Lemma 4.3 gives up a few rows for the sake of many.

    Most rows want the eight pairs of a block to take one sign, and that makes the others' entries add up.
    """
    products = scipy.linalg.hadamard(8).repeat([7] + [8] * 7, axis=0)
    products = np.vstack([products, -products])
    block = np.stack([abs(products), products], axis=2).reshape(len(products), 16)
    noise = np.random.default_rng(0).random(block.shape) / 1000  # or presolve would drop the copies
    return in_visiting_order(sp.block_diag([sp.coo_array(block * (1 + noise))] * blocks))


@pytest.mark.parametrize("name", MEDIUM)
def test_each_level_halves_the_columns_in_a_few_steps(name):
    matrix = MEDIUM[name]
    stats, halvings = in_pairs(matrix).stats, math.ceil(math.log2(matrix.shape[1]))
    assert stats.method == "pairwise" and 0 < stats.levels <= halvings
    assert stats.steps <= 2 * halvings**2


def test_entries_that_are_cut_to_zero_count_for_the_same_work_on_every_backend(backend):
    found, expected = (in_pairs(SMALL["all magnitudes"], backend=name).stats for name in (backend, "numpy"))
    assert found.phases["initial"].work == expected.phases["initial"].work


def test_alike_columns_cancel():
    assert in_pairs(np.ones((1, 4096))).discrepancy == 0


def test_a_trap_makes_the_walk_take_short_steps_with_the_same_bits(backend, lengths):
    found = in_pairs(trap(blocks=2), backend=backend)
    assert min(lengths) < 1 and len(lengths) > found.stats.levels + 1
    assert np.array_equal(found.signs, in_pairs(trap(blocks=2), backend="numpy").signs)


def test_every_level_keeps_to_its_share_of_the_room(monkeypatch):
    """The potential is recomputed from the merged columns. Without the walk's guard, the trap would win."""
    matrix, find, potentials = trap(blocks=1), pairwise.overlaps_of, []
    m = matrix.shape[0]

    def recording(job, columns, rate):
        log_weights = np.bincount(columns.row, np.log(np.cosh(columns.value * rate[columns.row])), m)
        potentials.append(np.exp(log_weights).sum())
        return find(job, columns, rate)

    def is_within_shares():
        potentials.clear()
        in_pairs(matrix, backend="numpy")
        return (potentials <= np.linspace(potentials[0], 6.3 * m * m, len(potentials), endpoint=False)).all()

    def never_better(pairs):
        return pairs.centre._replace(potential=math.inf)

    monkeypatch.setattr(pairwise, "overlaps_of", recording)
    monkeypatch.setattr(pairwise.PairSigns, "greedy_corner", never_better)
    assert is_within_shares()
    monkeypatch.setattr(guarded_walk.Schedule, "allowance", lambda *_: math.inf)
    monkeypatch.setattr(guarded_walk.Schedule, "ceiling", math.inf)
    assert not is_within_shares()


def test_the_bound_survives_a_walk_that_fails(monkeypatch):
    def all_plus(job, pairs, schedule):
        return pairs.centre._replace(position=pairs.centre.position + 1, potential=0)

    monkeypatch.setattr(pairwise, "walk_to_corner", all_plus)
    matrix = gallery.random_sets(20, 450, 100)
    assert in_pairs(matrix).stats.depth > matrix.shape[1] / 2  # the columns were signed in turn
    monkeypatch.setattr(pairwise, "PAIRS_CEILING", 2**100)
    with pytest.raises(gpudisc.GpudiscError, match="final check"):
        in_pairs(matrix)


def test_a_named_method_is_reported_whatever_the_search_does():
    matrix = gallery.random_sets(300, 400, 3)
    for method in "pairwise", "sequential":
        assert gpudisc.balance(matrix, method=method).stats.method == method


@pytest.fixture
def handed_over(monkeypatch):
    """Lists how many columns each hand-over gets. Batches then run on as few as 41 columns."""
    seen, sign = [], methods.sign_in_pairs
    monkeypatch.setattr(methods, "sign_in_pairs", lambda *given: seen.append(len(given[-1])) or sign(*given))
    monkeypatch.setattr(batches, "STEP_BUDGET", 40)
    return seen


def by_default(matrix, backend):
    result = gpudisc.balance(matrix, effort=0, backend=backend)
    check(matrix, result)
    assert result.stats.method == "pairwise"
    assert np.array_equal(result.signs, gpudisc.balance(matrix, effort=0, backend="numpy").signs)
    return result


def test_the_default_hands_over_at_the_first_level(backend, monkeypatch, handed_over):
    monkeypatch.setattr(methods, "PATIENCE", -1)
    matrix = gallery.random_sets(120, 100, 30)
    assert np.array_equal(by_default(matrix, backend).signs, in_pairs(matrix).signs)
    assert handed_over[0] == 100


def test_the_default_hands_over_in_the_middle(backend, monkeypatch, handed_over):
    """Twin columns are matched first, and then batches sign some of their differences."""
    sets = gallery.random_sets(200, 100, 30)
    twins = sp.hstack([sets, sets + gallery.random_sets(200, 100, 8, seed=1) / 4])
    without_room = types.SimpleNamespace(of=lambda *_, **__: potential.Guard(start=0, allowance_per_item=0))
    monkeypatch.setattr(batches, "Guard", without_room)
    monkeypatch.setattr(methods, "PATIENCE", 0)
    by_default(twins, backend)
    assert 32 < handed_over[0] < 100


def test_a_hand_over_has_room_when_the_potential_is_at_its_ceiling():
    """The first 16 columns are left, and the others have the sign +1 already, so the rows lean."""
    matrix = sp.hstack([trap(blocks=1), trap(blocks=1)[:, ::-1] / 50]).toarray()
    entries = np.rint(matrix * 2**40)
    with opened_job("numpy") as job:
        problem = SignProblem(
            columns=as_columns(job, entries[:, :16]),
            offset=entries[:, 16:].sum(axis=1).astype(np.int64),
            norm=np.linalg.norm(entries, axis=1),
        )
        usual = potential.Potential(job, problem)
        full = potential.Potential(job, problem, units=usual.weights.units * CEILING / usual.value)
        assert full.value == pytest.approx(CEILING, rel=1e-4)
        signs = np.zeros(16, np.int8)
        pairwise.sign_in_pairs(job, full, problem.columns, signs)
    assert full.value <= pairwise.PAIRS_CEILING and not full.weights.state[:, 1].any()
    assert np.array_equal(full.sums(), problem.offset + entries[:, :16] @ signs)


def test_splits_roundings_and_colourings_hand_over_too(monkeypatch, handed_over):
    monkeypatch.setattr(methods, "PATIENCE", -1)
    matrix, fractions = gallery.random_sets(40, 400, 150), np.random.default_rng(0).random(400)
    fractions[-1] = -fractions[:-1].sum() % 1

    rounded = gpudisc.round_fractional(matrix, fractions, keep_sums=np.zeros(400, int), effort=0)
    assert handed_over and rounded.values.sum() == round(fractions.sum())
    assert (abs(matrix @ (rounded.values - fractions)) <= rounded.bounds).all()

    handed_over.clear()
    halves = gpudisc.split(matrix, 2, effort=0)
    assert handed_over and halves.labels.sum() == 200
    assert (abs(matrix @ (halves.labels - 0.5)) <= halves.bounds).all()

    handed_over.clear()
    edges = np.column_stack(np.triu_indices(60, k=1))
    colors = gpudisc.color_edges(edges, effort=0).colors
    assert handed_over and len(np.unique(edges * len(edges) + colors[:, None])) == edges.size
