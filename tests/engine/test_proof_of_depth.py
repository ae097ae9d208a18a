"""Each claim in the proof of the depth, by brute force on tiny levels, and the code against its formulas."""

import itertools
import math

import numpy as np
import pytest
from engine_inputs import as_columns, opened_job

from gpudisc.backends.cpu.reference import arithmetic
from gpudisc.backends.cpu.reference.overlaps import SLOPE_UNIT
from gpudisc.backends.interface import RISK_UNIT, Weights
from gpudisc.engine.mwu import guarded_walk, pairwise
from gpudisc.engine.mwu.guarded_walk import Schedule
from gpudisc.engine.mwu.potential import weighed

PAIRS = 6
CORNERS = np.array(list(itertools.product((1.0, -1.0), repeat=PAIRS)))
# A scaled entry of 1 is this whole number in the engine.
GRID = 2.0**40
SEEDS = range(40)


class TinyLevel:
    """The definitions of docs/method.md on a dense matrix of scaled entries, without gpudisc's code."""

    def __init__(self, entries):
        self.entries = np.rint(entries * GRID) / GRID
        self.a, self.b = self.entries[:, ::2], self.entries[:, 1::2]
        self.log_weights = np.log(np.cosh(self.entries)).sum(axis=1)
        self.phi = np.exp(self.log_weights).sum()
        self.units = 2.0**40 / self.phi  # of the engine's weights
        self.sensitivity = max(math.log(self.phi), 1)

    def factors(self, y):
        """cosh a cosh b (1 + y t), as a mean of the two signs' values, which cannot cancel."""
        return (1 + y) / 2 * np.cosh(self.a + self.b) + (1 - y) / 2 * np.cosh(self.a - self.b)

    def weights(self, y):
        return self.factors(y).prod(axis=1)

    def potential(self, y):
        return self.weights(y).sum()

    def slopes(self, y):
        return (1 - abs(y)) * np.sinh(self.a) * np.sinh(self.b) / self.factors(y)

    def square_term(self, y, direction):
        slopes = self.slopes(y)
        return self.weights(y) @ ((slopes @ direction) ** 2 - (slopes**2).sum(axis=1)) / 2

    def landscape(self, job):
        """gpudisc's view of the same level."""
        m = len(self.entries)
        state = np.column_stack([np.zeros(m), self.log_weights / RISK_UNIT]).astype(np.int64)
        rate = np.full(m, 1 / GRID, np.float32)
        weight, total = weighed(job.backend, state, rate=rate, units=self.units)
        weights = Weights(self.units, rate, state, weight, slope=None)
        overlaps = pairwise.overlaps_of(job, as_columns(job, self.entries * GRID), rate)
        return pairwise.PairSigns(job, overlaps, weights, total)


def drawn(seed):
    """A level with small, large or equal entries, and a position that may be next to a corner or in one."""
    generator = np.random.default_rng(seed)
    shape = generator.integers(1, 5), 2 * PAIRS
    entries = [
        generator.standard_normal(shape) * 10 ** generator.uniform(-2, 0.4),
        np.full(shape, generator.uniform(0.1, 1)),
        generator.standard_normal(shape) * (generator.random(shape) < 0.6),
        generator.choice([-1, 1], shape) * generator.uniform(0.2, 0.6),
    ][seed % 4]
    gap = [generator.random(PAIRS), 10 ** generator.uniform(-20, 0, PAIRS), np.ones(PAIRS)][seed % 3]
    return TinyLevel(entries), generator.choice([-1, 1], PAIRS) * (1 - gap)


def ends_of(y, direction, length):
    return [y + side * length * direction * (1 - abs(y)) for side in (1, -1)]


def distance(y):
    return np.sqrt(1 - abs(y)).mean()


@pytest.mark.parametrize("seed", range(12))
def test_the_potential_at_a_corner_is_that_of_the_merged_columns(seed):
    level, y = drawn(seed)
    with opened_job("numpy") as job:
        landscape = level.landscape(job)
        found = np.array([landscape.at(each).potential for each in (*CORNERS, y, 0 * y)])
    merged = [np.cosh(level.a + signs * level.b).prod(axis=1).sum() for signs in CORNERS]
    expected = [*merged, level.potential(y), level.phi]
    assert found / level.units == pytest.approx(expected, rel=2**-15, abs=level.phi / 2**37)
    assert np.mean(merged) == pytest.approx(level.phi)


def test_fact_1_no_row_has_much_to_lose():
    shares = []
    for level, y in map(drawn, range(600)):
        shares += list(abs(level.slopes(y)).sum(axis=1) / (level.log_weights + 1e-12))
    assert 0.98 < max(shares) <= 1


def test_fact_2_a_short_step_costs_almost_nothing():
    shares = []
    for level, y in map(drawn, SEEDS):
        square_terms = np.array([level.square_term(y, direction) for direction in CORNERS])
        assert square_terms.mean() == pytest.approx(0, abs=1e-12 * level.potential(y))
        for reach in 1, 0.5, 0.1:
            length = reach / level.sensitivity
            means = [np.mean([*map(level.potential, ends_of(y, each, length))]) for each in CORNERS]
            rest = (means - length**2 * square_terms) / level.potential(y) - 1
            shares.append(abs(rest).max() / (reach**4 / 23))
    assert 0.1 < max(shares) <= 1
    assert math.cosh(1) - 1 - 1 / 2 < 1 / 23


def test_fact_3_every_step_makes_progress():
    for length in np.geomspace(1e-3, 1, 13):
        for y in np.linspace(-1, 1, 101)[:, None]:  # a mean over coordinates, so one is enough
            assert max(abs(end) for end in ends_of(y, 1, length)) <= 1
            mean = np.mean([*map(distance, ends_of(y, 1, length))])
            assert mean <= (1 - length**2 / 8) * distance(y) + 1e-15


def test_rounding_to_the_nearest_corner_costs_little():
    for level, y in map(drawn, range(200)):
        corner, gap = np.where(y < 0, -1.0, 1.0), (1 - abs(y)).max()
        assert level.potential(corner) <= level.potential(y) * math.exp(gap * level.sensitivity + 1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_the_codes_step_is_the_proofs(seed):
    level, y = drawn(seed)
    with opened_job("numpy") as job:
        landscape = level.landscape(job)
        point = landscape.at(y)
        slopes, direction = landscape._slopes_at(point), landscape.direction(point)
    found = np.zeros(level.a.shape)
    found[slopes.row, np.arange(PAIRS).repeat(slopes.lengths)] = slopes.value * SLOPE_UNIT
    assert found == pytest.approx(level.slopes(y), abs=2**-42)
    assert level.square_term(y, direction) <= 2**-30 * level.phi
    assert level.sensitivity - 2**-15 <= landscape.sensitivity <= level.sensitivity + math.log(2)
    for growth in 1, 1e-2, 1e-4:
        length = landscape.safe_length(growth)
        mean = np.mean([*map(level.potential, ends_of(y, direction, length))])
        assert mean <= (1 + growth * length**2) * level.potential(y) + 2**-30 * level.phi


def test_the_direction_serves_one_heavy_row_before_three_light_ones():
    heavy, light = [0.5, 0.5, 0.5, 0.5, 4, 0], [0.5, 0.5, 0.5, -0.5, 0, 0]
    level = TinyLevel(np.array([heavy, light, light, light]))
    with opened_job("numpy") as job:
        landscape = level.landscape(job)
        direction = landscape.direction(landscape.centre)
    assert direction[0] == -direction[1] and level.square_term(np.zeros(3), direction) < 0


def test_two_large_entries_leave_the_right_weight_when_they_cancel():
    """tanh 20 is 1 in float64, so 1 - tanh a tanh b would be 0."""
    with opened_job("numpy") as job:
        columns = as_columns(job, np.array([[20.0, 21.0]]) * GRID)
        overlaps = job.backend.find_overlaps(columns, np.full(1, 1 / GRID, np.float32))
        risk = job.backend.weigh_overlaps(overlaps, np.full(1, -1.0)) * RISK_UNIT
    assert risk == pytest.approx(math.log(math.cosh(1) / math.cosh(20) / math.cosh(21)), abs=2**-42)


def test_the_logarithm_is_as_accurate_as_the_proof_assumes():
    x = np.r_[np.geomspace(1e-45, 2, 50_000), np.linspace(0.5, 2, 50_001)]
    assert abs(arithmetic.logarithm(x) - [math.log(each) for each in x]).max() < 2.0**-44


def test_a_walk_of_safe_steps_alone_is_never_refused_and_ends_at_a_corner(monkeypatch):
    """With a low potential and much room, the safe length is long enough to walk the whole schedule."""
    level = TinyLevel(np.random.default_rng(0).choice([-0.2, 0.2], (2, 2 * PAIRS)))
    with opened_job("numpy") as job:
        landscape = level.landscape(job)
        base = landscape.centre.potential
        schedule = Schedule.of(landscape, base=base, room=base)
        monkeypatch.setattr(guarded_walk, "LONGEST_STEP", schedule.safe_length)
        strides = list(guarded_walk.strides(job, landscape, schedule))
    assert len(strides) == math.ceil(schedule.duration / schedule.safe_length**2) > 300

    units = level.units
    for stride in strides:
        y = stride.point.position
        assert level.potential(y) * units + stride.price * distance(y) <= schedule.allowance(stride.time)
    highest = schedule.base + 2 * schedule.share
    assert schedule.allowance(strides[-1].time) <= highest
    assert strides[-1].price >= schedule.share * math.exp(schedule.duration / 8)
    largest_gap = (PAIRS * highest / strides[-1].price) ** 2  # that this price leaves possible
    assert highest * math.exp(largest_gap * landscape.sensitivity) <= schedule.ceiling
    assert (1 - abs(y)).max() <= largest_gap
    assert level.potential(np.sign(y)) * units <= schedule.ceiling
