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
# As in exchanges.cu: each line of a pair's candidates is padded to a multiple of this.
PITCH_STEP = 16


class PartKernels(Launcher):
    """The launches behind the methods of `Backend` that serve many parts, which says what each does."""

    def empty_parts(self, row: Int64s, block: Int64s, shares: Float64s, total: Float64s) -> Int64s:
        deviation: Int64s = self.xp.empty((len(row), shares.shape[1]), np.int64)
        work = Work(Kind.ITEMS, len(row), deviation.size)
        self.launch("empty_parts", work, *deviation.shape, row, block, shares, total, deviation)
        return deviation

    def add_to_parts(self, table: PartTable) -> None:
        columns, n, deviation = table.columns, len(table.lane), table.deviation
        work = Work(Kind.SCATTER, n, columns.entries)
        self.launch("add_to_parts", work, *arrays_of(columns), n, table.lane, *deviation.shape, deviation)

    def measure_parts(self, table: PartTable) -> tuple[Float64s, Float64s]:
        lines = len(table.deviation)
        largest, squares = self.xp.empty(lines), self.xp.empty(lines)
        self.launch("measure_parts", *_over_lines(table), largest, squares)
        return largest, squares

    def summarize_cells(self, table: PartTable, costs: PartCosts, cost: Cost) -> None:
        target = self.xp.asarray(cost.target, np.float64)
        rates = table.row_of_line, cost.scale, cost.inverse_bound, target, cost.sharpness
        terms = cost.base, cost.importance, int(table.columns.value is None), cost.free, costs.cap
        self.launch("summarize_cells", *_over_lines(table), *rates, *terms, costs.summary, costs.line_costs)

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
        slots = claim_slots(cells=costs.summary.size, entries=entries)
        claims = slots, self._zeroed("claims", 2 * slots), self._zeroed("size claims", 2 * costs.excess.size)
        pooled = *arrays_of(table.columns), table.lane, costs.pool
        weighted = *pooled, costs.weight, table.stride
        columns = *weighted, costs.line_costs
        choices = costs.lanes, costs.closed_line, costs.closed
        rule = costs.excess, cost.free, costs.cap, cost.sideways, costs.free_lead, costs.free_range
        cells = table.deviation, cost.free, costs.cap, costs.summary
        step = sweep, self._zeroed("moves", 2 * n)
        ending = costs.excess, costs.allowed_excess, *step, self._arrivals()
        gather, scatter = Work(Kind.PARTS, *window, usual=entries // n), Work(Kind.SCATTER, *window)
        # A thread takes four lanes of a line, so a short column still keeps a wide team busy.
        by_lanes = gather._replace(usual=max(gather.usual, table.stride // 4))
        return [
            Launch("propose_moves", by_lanes, (*columns, *choices, costs.summary, *rule, *step)),
            Launch("claim_cells", scatter, (*columns, *claims, *step)),
            Launch(
                "rescore_moves", gather, (*columns, *claims, table.deviation, costs.summary, *rule, *step)
            ),
            Launch("apply_moves", scatter, (*weighted, table.deviation, costs.excess, *step)),
            Launch(
                "commit_moves", gather, (*pooled, table.stride, costs.line_costs, *claims, *cells, *ending)
            ),
        ]

    def exchange_columns(self, columns: Columns, members: PartMembers, rounds: ExchangeRounds) -> Int64s:
        parts, problems, width = len(members.deviation), members.problems, rounds.width
        m, all_pairs = columns.shape[0] // problems, problems * (parts // 2)
        scratch = self.xp.empty(all_pairs * (m + 3) * (-(-width // PITCH_STEP) * PITCH_STEP + 4))
        counts: Int64s = self.xp.zeros(2, np.int64)
        work = Work(Kind.PARTS, all_pairs, entries=all_pairs * width * width * m // 8, usual=4 * width)
        matrix = problems, m, m - members.one_sided, *arrays_of(columns), members.scale
        state = members.member, members.deviation, scratch
        rules = members.kind, members.weight
        for rank_sum in rounds.rank_sums:
            pairs = parts, rounds.order, rank_sum, members.part_start, width, rounds.salt + rank_sum
            heights = rounds.emphasis, rounds.focus
            self.launch("load_candidates", work, *matrix, *pairs, *state, *heights, members.room)
            self.launch("exchange_columns", work, *matrix, *pairs, *state, *rules, counts, rounds.offers)
            if members.room is not None:
                of_pairs = Work(Kind.PARTS, parts // 2, entries=parts, usual=1)
                self.launch(
                    "update_room", of_pairs, m, parts, rounds.order, rank_sum, width, scratch, members.room
                )
        return counts

    def place_loads(
        self, first_load: Int64s, loads: Float64s, shares: Float64s, totals: Float64s, room: Int64s
    ) -> Int64s:
        xp, (problems, parts) = self.xp, totals.shape
        labels: Int64s = xp.empty(len(loads), np.int64)
        state = totals.copy(), room.copy(), xp.empty(totals.shape), xp.empty(totals.shape, np.int64)
        work = Work(Kind.ITEMS, problems, entries=len(loads) * (problems > 1))
        self.launch("place_loads", work, problems, first_load, loads, parts, shares, *state, labels)
        return labels


def _over_lines(table: PartTable) -> tuple[Work, int, int, Int64s, int]:
    """Return the work of a pass over the table, and the arguments with which such a kernel begins."""
    lines, stride = table.deviation.shape
    return Work(Kind.ITEMS, lines, lines * stride), lines, stride, table.deviation, table.two_sided
