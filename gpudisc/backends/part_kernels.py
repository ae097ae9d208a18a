"""The launches for many parts: the table of what they hold, moves, exchanges and longest-first."""

import numpy as np

from .array_types import Float64s, Int64s
from .claims import claim_slots
from .interface import Columns, Cost, ExchangeRounds, PartCosts, PartMembers, PartTable
from .launcher import Kind, Launch, Launcher, Window, Work, arrays_of
from .memory import move
from .steering import PartSweep

# Where sizes are kept, a GPU queues this many closing steps at a time.
QUEUED_CLOSING_STEPS = 10


class PartKernels(Launcher):
    """The launches behind the methods of `Backend` that serve many parts, which says what each does."""

    def add_to_parts(self, table: PartTable) -> None:
        columns, n = table.columns, len(table.lane)
        work = Work(Kind.SCATTER, n, columns.entries)
        self.launch("add_to_parts", work, *arrays_of(columns), n, table.lane, *table.held.shape, table.held)

    def measure_parts(self, table: PartTable) -> tuple[Float64s, Float64s]:
        lines = len(table.held)
        largest, squares = self.xp.empty(lines), self.xp.empty(lines)
        self.launch(
            "measure_parts", Work(Kind.ITEMS, lines, table.held.size), *_lines(table), largest, squares
        )
        return largest, squares

    def set_levels(self, table: PartTable, costs: PartCosts, cost: Cost) -> None:
        rates = cost.scale, cost.inverse_bound, self.xp.asarray(cost.target, np.float64), cost.sharpness
        terms = cost.base, cost.importance, costs.level, costs.line_costs
        self.launch(
            "set_levels", Work(Kind.ITEMS, len(table.held), table.held.size), *_lines(table), *rates, *terms
        )

    def rank_moves(self, table: PartTable, costs: PartCosts, cost: Cost, salt: int) -> Int64s:
        n = len(table.lane)
        state = self.xp.asarray(PartSweep.over_all(n, salt=salt).words())
        proposing, *_ = self._moving_to_parts(table, costs, cost, state, (n, table.columns.entries))
        moves = self._zeroed("moves", 2 * n)[: 2 * n]
        moves.fill(0)
        self._run(proposing)
        priority: Int64s = moves[::2].copy()
        return priority

    def move_to_parts(self, table: PartTable, costs: PartCosts, cost: Cost, sweep: PartSweep) -> None:
        state, window = self.xp.asarray(sweep.words()), self.window_for(table.columns, sweep.window)
        regular = self._forecast.steps_to_queue(sweep)  # none are left once it is closing
        likely = min(regular + (QUEUED_CLOSING_STEPS if sweep.size_cells else 0), sweep.all_steps_left)
        self.repeat(self._moving_to_parts(table, costs, cost, state, window), state, table.columns, likely)
        sweep.read(move(state, np))
        self._forecast.note(sweep)

    def _moving_to_parts(
        self, table: PartTable, costs: PartCosts, cost: Cost, sweep: Int64s, window: Window
    ) -> list[Launch]:
        entries, n = table.columns.entries, len(table.lane)
        slots = claim_slots(cells=costs.level.size, entries=entries)
        claims = slots, self._zeroed("claims", 2 * slots), self._zeroed("size claims", 2 * costs.excess.size)
        columns = (
            *arrays_of(table.columns),
            table.lane,
            costs.pool,
            costs.weight,
            table.stride,
            costs.line_costs,
        )
        state, rule = (
            (costs.level, costs.excess),
            (cost.free, costs.cap, cost.sideways, costs.free_lead, costs.free_range),
        )
        choices = costs.lanes, costs.closed_line, costs.closed
        step = sweep, self._zeroed("moves", 2 * n)
        gather, scatter = Work(Kind.PARTS, *window, usual=entries // n), Work(Kind.SCATTER, *window)
        # A thread takes four lanes of a line, so a short column still keeps a wide team busy.
        by_lanes = gather._replace(usual=max(gather.usual, table.stride // 4))
        return [
            Launch("propose_moves", by_lanes, (*columns, *choices, *state, *rule, *step)),
            Launch("claim_cells", scatter, (*columns, *claims, *step)),
            Launch("rescore_moves", gather, (*columns, *claims, *state, *rule, *step)),
            Launch(
                "apply_moves",
                scatter,
                (*columns, *claims, *state, costs.allowed_excess, table.held, *step, self._arrivals()),
            ),
        ]

    def exchange_columns(self, columns: Columns, members: PartMembers, rounds: ExchangeRounds) -> Int64s:
        (parts, m), width = members.deviation.shape, rounds.width
        scratch = self.xp.empty(parts // 2 * (m + 3) * (width + 3))
        counts: Int64s = self.xp.zeros(2, np.int64)
        work = Work(Kind.PARTS, parts // 2, entries=parts * width * width * m // 16, usual=4 * width)
        matrix = m, m - members.one_sided, *arrays_of(columns), members.scale
        state = members.member, members.deviation, scratch
        rules = members.kind, members.weight
        for rank_sum in rounds.rank_sums:
            pairs = parts, rounds.order, rank_sum, members.part_start, width, rounds.salt + rank_sum
            self.launch("load_candidates", work, *matrix, *pairs, *state, rounds.emphasis, members.room)
            self.launch("exchange_columns", work, *matrix, *pairs, *state, *rules, counts, rounds.offers)
            if members.room is not None:
                of_pairs = Work(Kind.PARTS, parts // 2, entries=parts, usual=1)
                self.launch(
                    "update_room", of_pairs, m, parts, rounds.order, rank_sum, width, scratch, members.room
                )
        return counts

    def place_loads(self, loads: Float64s, shares: Float64s, totals: Float64s, room: Int64s) -> Int64s:
        heap, labels = self.xp.flatnonzero(room), self.xp.empty(len(loads), np.int64)
        state = totals.copy(), room.copy(), heap
        self.launch("place_loads", Work(Kind.ALONE, 1), len(loads), loads, len(heap), shares, *state, labels)
        return labels


def _lines(table: PartTable) -> tuple[object, ...]:
    targets = table.row_of_line, table.block_of_line, table.shares, table.total
    return *table.held.shape, table.held, *targets, table.two_sided
