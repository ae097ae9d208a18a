"""Exchanges between pairs of parts: exchanges.cu in NumPy. All pairs of a round take each turn together."""

from typing import NamedTuple

import numpy as np

from ...array_types import Bools, Float64s, Indices, Int64s
from ...interface import ONE, Columns, ExchangeRounds, PartMembers
from .arithmetic import ranges, scramble

INDEX_MASK = 0xFFFF


class _Pairs(NamedTuple):
    """The pairs of parts that meet in a round."""

    problem: Int64s
    a: Int64s
    b: Int64s


def exchange_columns(columns: Columns, members: PartMembers, rounds: ExchangeRounds) -> Int64s:
    """Run the rounds of exchanges, and return the numbers of exchanges and of turns."""
    parts, counts = len(members.deviation), np.zeros(2, np.int64)
    order = rounds.order.reshape(members.problems, parts)
    problem = np.arange(members.problems).repeat(parts // 2)
    for rank_sum in rounds.rank_sums:
        rank = (((rank_sum - 1) >> 1) - np.arange(parts // 2)) % parts
        pairs = _Pairs(problem, order[:, rank].ravel(), order[:, (rank_sum - rank) % parts].ravel())
        takes_part = (pairs.a != pairs.b) & (_heights(members, pairs, rounds) >= rounds.focus).any(axis=0)
        if takes_part.any() and len(members.member):
            pairs = _Pairs(*(each[takes_part] for each in pairs))
            counts += _round(columns, members, pairs, rounds._replace(salt=rounds.salt + rank_sum))
    return counts


def _deviations(members: PartMembers) -> Float64s:
    """Return a view of the deviations, in which line t * problems + p is part t of problem p."""
    return members.deviation.reshape(len(members.deviation) * members.problems, -1)


def _heights(members: PartMembers, pairs: _Pairs, rounds: ExchangeRounds) -> Float64s:
    """Return the height of each row in each pair, with the rows along the first axis."""
    of_a, of_b = (_deviations(members)[part * members.problems + pairs.problem].T for part in pairs[1:])
    lower = np.minimum(of_a, of_b)
    lower[len(lower) - members.one_sided :] = 0.0
    return np.maximum(np.maximum(of_a, of_b), -lower) * rounds.emphasis[pairs.problem]


def _candidates(members: PartMembers, part: Int64s, width: int, salt: int) -> tuple[Int64s, Bools]:
    """Return `width` indices into the members for each part, and whether each index is a candidate."""
    first, size = members.part_start[part, None], np.diff(members.part_start)[part, None]
    offset = scramble(part, salt)[:, None] * size >> 32
    exists = np.arange(width) < size
    return np.where(exists, first + (offset + np.arange(width)) % np.maximum(size, 1), 0), exists


def _dense(columns: Columns, members: PartMembers, chosen: Indices) -> Float64s:
    """Return the chosen columns, scaled and dense, with their problems' rows along the first axis."""
    m = columns.shape[0] // members.problems
    count = columns.lengths_of(chosen.ravel())
    at = ranges(columns.start[chosen.ravel()], count)
    row, dense = columns.row[at], np.zeros((m, chosen.size))
    value = ONE if columns.value is None else columns.value[at]
    dense[row % m, np.arange(chosen.size).repeat(count)] = value * members.scale[row]
    return dense.reshape(-1, *chosen.shape)


def _dot(one: Float64s, other: Float64s) -> Float64s:
    """Return dot products over the first axis, added up in its order."""
    terms = one * other
    return terms.cumsum(axis=0)[-1] if len(terms) else terms.sum(axis=0)


def _charge(a: Float64s, b: Float64s) -> Float64s:
    """Return what a one-sided row costs in two parts with these deviations."""
    return np.maximum(a, 0.0) * np.maximum(a, 0.0) + np.maximum(b, 0.0) * np.maximum(b, 0.0)


def _round(columns: Columns, members: PartMembers, pairs: _Pairs, rounds: ExchangeRounds) -> Int64s:
    width, salt = rounds.width, rounds.salt
    member, deviation, kind = members.member, _deviations(members), members.kind
    column_weight, room = members.weight, members.room
    (x_index, has_x), (y_index, has_y) = (
        _candidates(members, pairs.problem * len(members.deviation) + part, width, salt) for part in pairs[1:]
    )
    a, b = (part * members.problems + pairs.problem for part in pairs[1:])
    height = _heights(members, pairs, rounds)
    two_sided = slice(len(height) - members.one_sided)
    height[two_sided.stop :] = 0.0
    weight = 1 + height * height * height
    xs, ys = (_dense(columns, members, member[index]) * weight[..., None] for index in (x_index, y_index))
    lead = (deviation[a] - deviation[b]).T * weight
    square, along = _dot(ys[two_sided], ys[two_sided]), _dot(lead[two_sided, :, None], ys[two_sided])
    x_squares, swaps = _dot(xs[two_sided], xs[two_sided]), 0
    for turn in np.flatnonzero(has_x.any(axis=0)):
        x = xs[..., turn]
        x_term = _dot(lead[two_sided], x[two_sided]) - x_squares[:, turn] * (1 + 2.0**-46)
        used = np.flatnonzero(x[two_sided].any(axis=1))  # rows of zeros add nothing
        product = _dot(x[used, :, None], ys[used])
        for row in range(two_sided.stop, len(x)):
            of_a, of_b, passed = deviation[a, row, None], deviation[b, row, None], x[row, :, None] - ys[row]
            product += 0.25 * (_charge(of_a, of_b) - _charge(of_a - passed, of_b + passed))
        gain = x_term[:, None] - (along + square) + 2 * product
        may_swap = has_y & has_x[:, turn, None]
        if kind is not None:
            may_swap &= kind[member[y_index]] == kind[member[x_index[:, turn, None]]]
        if column_weight is not None and room is not None:
            lighter_by = column_weight[member[x_index[:, turn, None]]] - column_weight[member[y_index]]
            may_swap &= lighter_by <= np.minimum(room[a, 1], room[b, 0])[:, None]
            may_swap &= -lighter_by <= np.minimum(room[a, 0], room[b, 1])[:, None]
        key = np.where(may_swap, (gain.view(np.int64) & ~INDEX_MASK) | np.arange(width), 0).max(axis=1)
        pair = np.flatnonzero(key > INDEX_MASK)
        if not len(pair):
            continue

        partner = key[pair] & INDEX_MASK
        if rounds.offers is not None:
            rounds.offers[member[x_index[pair, turn]]] = np.c_[key[pair], member[y_index[pair, partner]]]
            continue
        passed = ((x[:, pair] - ys[:, pair, partner]) / weight[:, pair]).T
        deviation[a[pair]] -= passed
        deviation[b[pair]] += passed
        lead[:, pair] = (deviation[a[pair]] - deviation[b[pair]]).T * weight[:, pair]
        ys[:, pair, partner], square[pair, partner] = x[:, pair], x_squares[pair, turn]
        along[pair] = _dot(lead[two_sided, pair, None], ys[two_sided, pair])
        one, other = x_index[pair, turn], y_index[pair, partner]
        if column_weight is not None and room is not None:
            change = (column_weight[member[one]] - column_weight[member[other]])[:, None] * [1, -1]
            room[a[pair]] += change
            room[b[pair]] -= change
        member[one], member[other] = member[other], member[one]
        swaps += len(pair)
    return np.array([swaps, has_x.sum()])
