"""Moves between parts: moves.cu in NumPy."""

from typing import NamedTuple

import numpy as np

from ...array_types import Bools, Float32s, Float64s, Int64s
from ...claims import claim_slots
from ...interface import MOST_LANES, ONE, Cost, PartCosts, PartTable
from ...steering import MoveCounts, PartSweep
from .arithmetic import clip, f32, ranges, scramble, segment_sums
from .flips import loads_ahead, priorities
from .parts import MOST_LEVEL, level_of, rise_in_cell, rise_in_summary, summaries_of

MOST_RISE = 2**53
MOST_PRICE = 2.0**50
NO_KEY = 2**62
# Columns are scored about this many cells at a time, which limits the memory.
SCORED_CELLS = 2**18


class _Moves(NamedTuple):
    """The moves of some columns, each to its best lane."""

    column: Int64s
    target: Int64s
    score: Int64s  # with the price
    gain: Int64s  # without it

    def of(self, is_chosen: Bools) -> "_Moves":
        return _Moves(*(each[is_chosen] for each in self))


class _Entries(NamedTuple):
    """The entries of some columns."""

    length: Int64s  # of each
    line: Int64s
    value: Float64s
    amount: Int64s  # in levels
    importance: Float32s  # negated in a one-sided line

    def sums(self, terms: Int64s) -> Int64s:
        return segment_sums(terms, np.r_[0, self.length.cumsum()])


def _entries_of(table: PartTable, costs: PartCosts, column: Int64s) -> _Entries:
    count = table.columns.lengths_of(column)
    at = ranges(table.columns.start[column], count)
    line = table.columns.row[at].astype(np.int64)
    value = np.full(len(at), float(ONE)) if table.columns.value is None else table.columns.value[at]
    rate, importance = costs.line_costs[line].T
    return _Entries(count, line, value, level_of(value, rate).astype(np.int64), importance)


def _rounded(x: Float32s) -> Int64s:
    return np.rint(x).astype(np.int64)


def _weights_of(costs: PartCosts, column: Int64s) -> Int64s:
    return np.ones_like(column) if costs.weight is None else costs.weight[column].astype(np.int64)


def _price_of(lead: Float32s, weight: Int64s, costs: PartCosts, sweep: PartSweep) -> Int64s:
    """Return what moves pay for the sizes. The lead includes the column's weight and the free lead."""
    charged = np.maximum(lead - f32(costs.free_range), 0)
    rewarded = np.minimum(lead, 0)
    return _rounded(
        np.minimum(
            np.fmax((charged + rewarded) * (sweep.price * weight.astype(f32)), -MOST_PRICE), MOST_PRICE
        )
    )


def _passes(score: Int64s, column: Int64s, cost: Cost, sweep: PartSweep) -> Bools:
    return score < (scramble(column, sweep.salt).astype(np.int64) < cost.sideways)


def rank_moves(table: PartTable, costs: PartCosts, cost: Cost, salt: int) -> Int64s:
    """Return each column's priority if it would propose a move, and otherwise 0."""
    sweep, priority = PartSweep.over_all(len(table.lane), salt=salt), np.zeros(len(table.lane), np.int64)
    best = _best_in_pieces(table, costs, cost, sweep, np.flatnonzero(costs.pool >= 0))
    proposed = best.of(_passes(best.score, best.column, cost, sweep))
    priority[proposed.column] = priorities(proposed.score, scramble(proposed.column, salt).astype(np.int64))
    return priority


def move_to_parts(table: PartTable, costs: PartCosts, cost: Cost, sweep: PartSweep) -> None:
    """Take one step of moves, and plan the next."""
    column = sweep.first + np.flatnonzero(costs.pool[sweep.first : sweep.last] >= 0)
    if sweep.closing_width:
        column = column[costs.excess[costs.pool[column], table.lane[column]] > 0]
    best = _best_in_pieces(table, costs, cost, sweep, column)
    gain_bits = best.gain[best.gain > 0].astype(f32).view(np.int32)

    proposed = best.of(_passes(best.score, best.column, cost, sweep))
    stands = _stand(table, costs, cost, sweep, proposed)
    _apply(table, costs, cost, sweep, proposed.of(stands))
    is_counted = (proposed.gain > 0) | bool(sweep.closing_width)
    counts = MoveCounts(
        gaining=len(gain_bits),
        gain_bits=int(gain_bits.sum(dtype=np.int64)),
        listed=len(stands),
        proposing=int(is_counted.sum()),
        moved=int((is_counted & stands).sum()),
    )
    excess = costs.excess.ravel().astype(np.int64)
    least, most = (0, 0) if costs.allowed_excess is None else costs.allowed_excess.T
    sweep.steer_moves(counts, missed=int(np.maximum(np.maximum(excess - most, least - excess), 0).sum()))


def _best_in_pieces(
    table: PartTable, costs: PartCosts, cost: Cost, sweep: PartSweep, column: Int64s
) -> _Moves:
    cells = (int(table.columns.lengths_of(column).sum()) + len(column)) * table.stride
    pieces = np.array_split(column, cells // SCORED_CELLS + 1)
    return _Moves(*np.hstack([_best_moves(table, costs, cost, sweep, piece) for piece in pieces]))


def _best_moves(table: PartTable, costs: PartCosts, cost: Cost, sweep: PartSweep, column: Int64s) -> _Moves:
    """Return the best move of each of these columns that has a lane to go to."""
    entries, pool = _entries_of(table, costs, column), costs.pool[column]
    lane = np.arange(costs.lanes.max())[:, None]
    is_source = lane == table.lane[column]
    is_loss = is_source.repeat(entries.length, axis=1)
    summary = np.ascontiguousarray(costs.summary[entries.line, : len(lane)].T)
    if table.columns.value is None:
        terms = rise_in_summary(summary, is_loss)
    else:
        move = np.where(is_loss, -entries.amount, entries.amount).astype(f32)
        terms = rise_in_cell(summary.astype(f32), move, entries.importance, cost.free, costs.cap)
    rise = clip(np.stack([entries.sums(each) for each in _rounded(terms)]), MOST_RISE)

    excess = costs.excess[pool, : len(lane)].T
    weight = _weights_of(costs, column)
    lead = excess - costs.excess[pool, table.lane[column]] + weight + costs.free_lead
    price = _price_of(lead.astype(f32), weight, costs, sweep)
    key = (rise + price) * MOST_LANES + (lane + scramble(column, sweep.salt)) % MOST_LANES
    is_closed = is_source | (lane >= costs.lanes[pool]) | ((excess >= 0) & bool(sweep.closing_width))
    line = np.zeros_like(column) if costs.closed_line is None else costs.closed_line[column]
    is_closed |= costs.closed[line, : len(lane)].T > 0
    target = np.where(is_closed, NO_KEY, key).argmin(axis=0)
    each = np.arange(len(column))
    gain = -rise[target, each] - rise[table.lane[column], each]
    return _Moves(column, target, price[target, each] - gain, gain).of(~is_closed[target, each])


def _stand(table: PartTable, costs: PartCosts, cost: Cost, sweep: PartSweep, moves: _Moves) -> Bools:
    """Return whether each proposal passes again, once all have entered their claims."""
    column, entries = moves.column, _entries_of(table, costs, moves.column)
    priority = priorities(moves.score, scramble(column, sweep.salt).astype(np.int64))
    lanes = np.stack([table.lane[column], moves.target])
    direction = np.array([[-1], [1]])

    cell = entries.line * table.stride + lanes.repeat(entries.length, axis=1)
    amount = direction * entries.amount
    slots = claim_slots(cells=costs.summary.size, entries=table.columns.entries)
    slot = (2 * cell + (amount > 0)) & (slots - 1)
    ahead = loads_ahead(slot.ravel(), amount.ravel(), np.tile(priority.repeat(entries.length), 2))
    level = level_of(table.deviation.take(cell), costs.line_costs[entries.line, 0]).astype(f32)
    level += clip(ahead.reshape(cell.shape).astype(f32), MOST_LEVEL)
    terms = rise_in_cell(level, amount.astype(f32), entries.importance, cost.free, costs.cap)
    if table.columns.value is None:
        is_first = ahead.reshape(cell.shape) == 0
        terms = np.where(is_first, rise_in_summary(costs.summary.take(cell), amount < 0), terms)
    score = entries.sums(_rounded(terms).sum(axis=0))

    size_cell = costs.pool[column].astype(np.int64) * table.stride + lanes
    weight = _weights_of(costs, column)
    ahead = loads_ahead(size_cell.ravel(), (direction * weight).ravel(), np.tile(priority, 2))
    # Where sizes are free, no claim is entered on them, and an empty claim is nobody's best.
    others = (ahead.reshape(lanes.shape) if sweep.size_cells else -direction * weight).astype(f32)
    place = (scramble(column, ~sweep.salt) >> 8).astype(f32) * f32(2**-24)
    limit = weight.astype(f32) + place * abs(others)
    over, under = costs.excess.take(size_cell).astype(f32) + np.minimum(np.maximum(others, -limit), limit)
    is_wanted = ((over > 0.5) & (under < -0.5)) | (not sweep.closing_width)
    lead = under - over + (weight + costs.free_lead).astype(f32)
    return is_wanted & _passes(score + _price_of(lead, weight, costs, sweep), column, cost, sweep)


def _apply(table: PartTable, costs: PartCosts, cost: Cost, sweep: PartSweep, moves: _Moves) -> None:
    entries = _entries_of(table, costs, moves.column)
    deviation = table.deviation.ravel()
    for lane, sign in (table.lane[moves.column], -1), (moves.target, 1):
        cell = entries.line * table.stride + lane.repeat(entries.length)
        np.add.at(deviation, cell, sign * entries.value.astype(np.int64))
        costs.summary.ravel()[cell] = summaries_of(table, costs, cost, entries.line, deviation[cell])
        if sweep.size_cells:
            np.add.at(costs.excess, (costs.pool[moves.column], lane), sign * _weights_of(costs, moves.column))
    table.lane[moves.column] = moves.target
