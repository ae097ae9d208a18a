// Direct k-way refinement: many columns at once move to the part where they add least to a convex cost.
// parts.cu describes the table of deviations. A column moves among the lanes of its block.
//
// A step takes a window of columns, and goes as one of flips.cu does. Each column proposes its best lane against
// frozen cells. Proposals claim the cells that they would raise or lower. Each is scored again as if it moved
// last, except where it is the best, and moves if it still gains. By convexity, no step raises the rows' cost by
// more than what it gains in sizes, but for the rounding of the summaries.
//
// Sizes are kept by a price. A part's *excess* is the weight that it holds, less its target; without `weight`,
// each column weighs one. A move pays for raising the squared excesses, and is paid for lowering them. The price
// only keeps them small, so a sweep ends with closing steps, which take columns from parts above their target to
// parts below it, until every excess is allowed. `PartSweep` in steering.py sets the price.

constexpr int LANE_BITS = 8, MOST_LANES = 1 << LANE_BITS;
constexpr i32 STAYS = -1;

// What a column of the window proposes. It `gains` if the move lowers the rows' cost, whatever the price.
struct Move {
    i64 priority;
    i32 target;
    i8 gains, is_refused;
};

DEVICE i32 weight_at(const i32* weight, i64 j) { return weight ? weight[j] : 1; }

// What a move of one column pays for the sizes: the rise in half the squared excesses, except that small
// differences between them are free. With weights of one, only the first step away from equal excesses is.
struct Price {
    f32 stiffness;  // times the column's weight
    f32 free_range;

    // The *lead* is the target's excess less the source's, plus the column's weight and the `free_lead`. Below
    // zero it earns a reward, and beyond the free range it is charged.
    METHOD i64 at(f32 lead) const {
        return rounded(clip((greater(lead - free_range, 0.0f) + lesser(lead, 0.0f)) * stiffness, 0x1p50f));
    }
};

// What one column's search for its best lane needs to know.
struct LaneSearch {
    static constexpr i64 MOST_RISE = i64(1) << 53;
    const i32* excess;
    const i8* is_closed;  // for each lane
    Price price;
    i32 source, lanes;
    i32 neutral_excess;  // a lane with this excess has the lead zero
    i32 most_excess;     // of a lane that may take the column
    i32 turn;            // is added to the lanes' numbers, so that ties favour none
    i32 bar;             // a move passes if its score is below this

    // Whether surely no lane would gain or pass, even with the best reward. That is quicker to see than the best lane.
    template <int LANES> METHOD bool is_hopeless(const i64* rises, i64 leaving) const {
        i32 least_excess = neutral_excess;
        FOR_LANES (i64 l = 0; l < LANES; l++) least_excess = lesser(least_excess, excess[l]);
        i64 rest = leaving + price.at(f32(least_excess - neutral_excess)) - bar, signs = 0;
        FOR_LANES (i64 l = 0; l < LANES; l++) signs |= (rises[l] + rest) & -i64((l != source) & (l < lanes));
        return signs >= 0 && magnitude(leaving) < MOST_RISE / 2;  // beyond that, `choose` may clip the rises
    }

    // Among the lanes from `first` on, whose rises are given.
    template <int LANES> METHOD Choice choose(i32 first, const i64* rises) const {
        i64 least = Choice::NO_KEY, leaving = 0;
        FOR_LANES (i64 l = 0; l < LANES; l++) {
            i32 lane = first + i32(l), its_excess = excess[first + l];
            i64 rise = clip(rises[l], MOST_RISE), cost = rise + price.at(f32(its_excess - neutral_excess));
            i64 key = cost * MOST_LANES + ((lane + turn) & (MOST_LANES - 1));
            // Masks, since a compiler would not put branches in vectors.
            i64 closed = -i64((lane == source) | (lane >= lanes) | (its_excess > most_excess) | is_closed[first + l]);
            least = lesser(least, (key & ~closed) | (Choice::NO_KEY & closed));
            leaving += rise & -i64(lane == source);
        }
        return {least, leaving};
    }
};

// The kernels of a step take its columns and salt from the sweep, and keep their counts there.
#define READ_PART_SWEEP                                                  \
    PartSweep& step = *(PartSweep*)sweep;                                \
    [[maybe_unused]] i32 first = i32(step.first), last = i32(step.last); \
    [[maybe_unused]] i64 salt = step.salt;                               \
    if (first == last) return

// With more blocks on a multiprocessor, the next kernel would spill registers.
#undef RESIDENT_BLOCKS
#define RESIDENT_BLOCKS 3

// Fill moves[j - first]. The columns of one `pool` share a block and a line of `excess`, and a fixed column has
// the pool -1. `lanes` counts the parts in each pool's block. Column j may not enter the lanes that are marked in
// line closed_line[j] of `closed`, or in line 0 if there is no `closed_line`.
KERNEL(propose_moves)(Team team, const i64* start, const i32* row, const f64* value, const i32* lane, const i32* pool,
                      const i32* weight, i64 stride, const f32* costs, const i32* lanes, const i32* closed_line,
                      const i8* closed, const i32* summary, const i32* excess, f32 free, f32 cap, i64 sideways,
                      i64 free_lead, f32 free_range, i64* sweep, i64* moves) {
    READ_PART_SWEEP;
    bool is_closing = step.closing_width;
    f32 stiffness = stiffness_of(step);
    i32 gaining = 0;
    i64 gain_bits = 0;
    auto proposal_of = [&](i64 j) -> Move& { return ((Move*)moves)[j - step.first]; };  // `first` would cost a register
    auto wanted = [&](Team team, i64 j) {
        if (team.leads()) proposal_of(j).target = STAYS;
        return pool[j] >= 0 && (!is_closing || excess[pool[j] * stride + lane[j]] > 0);
    };
    auto search_of = [&](i64 j) {
        i32 most_excess = step.closing_width ? -1 : 0x7FFFFFFF, turn = i32(scramble(j, salt) & (MOST_LANES - 1));
        const i8* is_closed = closed + (closed_line ? closed_line[j] : 0) * stride;
        Price price{stiffness * f32(weight_at(weight, j)), free_range};
        i32 neutral_excess = excess[pool[j] * stride + lane[j]] - weight_at(weight, j) - i32(free_lead);
        const i32* of_pool = excess + pool[j] * stride;
        i32 bar = passes(0, j, salt, sideways);
        return LaneSearch{of_pool, is_closed, price, lane[j], lanes[pool[j]], neutral_excess, most_excess, turn, bar};
    };
    auto finish = [&](Team team, i64 j, Choice choice) {
        if (!team.leads() || choice.key == Choice::NO_KEY) return;
        // The price is worked out anew, since keeping the search's would cost registers throughout its loop.
        i32 target = i32(choice.key - search_of(j).turn) & (MOST_LANES - 1), moved = weight_at(weight, j);
        i64 score = (choice.key >> LANE_BITS) + choice.leaving;
        const i32* of_pool = excess + pool[j] * stride;
        i32 lead = of_pool[target] - of_pool[lane[j]] + moved + i32(free_lead);
        i64 gain = Price{stiffness * f32(moved), free_range}.at(f32(lead)) - score;
        if (gain > 0) gaining++, gain_bits += bits_of(f32(gain));
        if (passes(score, j, salt, sideways)) proposal_of(j) = {priority_of(score, j, salt), target, gain > 0, 0};
    };
    Summaries table{summary, (const LineCost*)costs, stride, {free, cap}};
    sum_rises(team, table, start, row, value, lane, first, last, wanted, search_of, finish);
    if (!gaining) return;
    team.add(&step.gaining, gaining);
    team.add(&step.gain_bits, gain_bits);
}

#undef RESIDENT_BLOCKS
#define RESIDENT_BLOCKS 4

// Calls visit(team, j, move) for each column that proposes a move. All threads must reach it.
template <class Visit>
DEVICE void each_move(Team team, const i64* start, i64 first, i64 last, const Move* moves, Visit visit) {
    auto length_of = [&](i64 j) { return start[j + 1] - start[j]; };
    team.each_job(first, last, length_of, [&](Team team, i64 j, i64) {
        Move move = moves[j - first];
        if (move.target != STAYS) visit(team, j, move);
    });
}

// There are fewer slots for claims than cells, a power of two. Cells that share one only pass fewer moves.
DEVICE i64 claim_slot(i64 cell, i32 move, i64 slots) { return (2 * cell + (move > 0)) & (slots - 1); }

// Ask a CPU's cache for the claims of a column's entries in its present lane and in its target.
DEVICE void warm_claims(const i64* claims, i64 slots, const i32* row, i64 begin, i64 end, i64 stride, i32 source,
                        i32 target) {
    warm(begin, end, [&](i64 e) { return (const Claim*)claims + claim_slot(row[e] * stride + source, -1, slots); });
    warm(begin, end, [&](i64 e) { return (const Claim*)claims + claim_slot(row[e] * stride + target, 1, slots); });
}

// Enter each proposal's claims: on its cells, and in `size_claims` on the excesses of its two parts.
KERNEL(claim_cells)(Team team, const i64* start, const i32* row, const f64* value, const i32* lane, const i32* pool,
                    const i32* weight, i64 stride, const f32* costs, i64 slots, i64* claims, i64* size_claims,
                    const i64* sweep, const i64* moves) {
    READ_PART_SWEEP;
    each_move(team, start, first, last, (const Move*)moves, [&](Team team, i64 j, Move move) {
        auto enter = [&](Claim* claim, i64 load) {
            team.add(&claim->load, load);
            team.raise(&claim->best, move.priority);
        };
        i32 source = lane[j];
        warm_claims(claims, slots, row, start[j], start[j + 1], stride, source, move.target);
        FOR_NOT_UNROLLED (i64 e : team.span(start[j], start[j + 1])) {
            i32 amount = level_of(entry_at(value, e), ((const LineCost*)costs)[row[e]].rate);
            enter((Claim*)claims + claim_slot(row[e] * stride + source, -amount, slots), -amount);
            enter((Claim*)claims + claim_slot(row[e] * stride + move.target, amount, slots), amount);
        }
        if (!team.leads() || !step.size_cells) return;
        enter((Claim*)size_claims + pool[j] * stride + source, -weight_at(weight, j));
        enter((Claim*)size_claims + pool[j] * stride + move.target, weight_at(weight, j));
    });
}

// A part's excess when a proposal's turn comes. Thousands may claim one part, where taking each as the last
// would pass none. So all but the best take a hashed `place` in the queue, between 0 and 1.
DEVICE f32 excess_in_turn(i32 excess, Claim claim, i32 change, i64 priority, f32 place) {
    f32 others = claim.best == priority ? 0.0f : f32(claim.load - change);
    return f32(excess) + clip(others, magnitude(f32(change)) + place * magnitude(others));
}

// Score the proposals again, and refuse those that no longer pass. A summary of ones still holds for a cell in
// which no other proposal comes first.
KERNEL(rescore_moves)(Team team, const i64* start, const i32* row, const f64* value, const i32* lane, const i32* pool,
                      const i32* weight, i64 stride, const f32* costs, i64 slots, const i64* claims,
                      const i64* size_claims, const i64* deviation, const i32* summary, const i32* excess, f32 free,
                      f32 cap, i64 sideways, i64 free_lead, f32 free_range, i64* sweep, i64* moves) {
    READ_PART_SWEEP;
    CellCost cost{free, cap};
    i64 listed = 0, proposing = 0, passing = 0;
    each_move(team, start, first, last, (const Move*)moves, [&](Team team, i64 j, Move move) {
        auto rise_in_turn = [&](i64 cell, i32 amount, LineCost line) {
            Claim claim = ((const Claim*)claims)[claim_slot(cell, amount, slots)];
            f32 ahead = claim.best == move.priority ? 0.0f : clip(f32(claim.load - amount), MOST_LEVEL);
            if (!value && !ahead) return rounded(rise_in_summary(summary[cell], amount < 0));
            i32 level = value ? summary[cell] : level_of(f64(deviation[cell]), line.rate);
            return rounded(cost.rise(f32(level) + ahead, f32(amount), line));
        };
        i32 source = lane[j];
        warm_claims(claims, slots, row, start[j], start[j + 1], stride, source, move.target);
        warm(summary + source, stride, row, start[j], start[j + 1]);
        i64 score = 0;
        FOR_NOT_UNROLLED (i64 e : team.span(start[j], start[j + 1])) {
            LineCost line = ((const LineCost*)costs)[row[e]];
            i32 amount = level_of(entry_at(value, e), line.rate);
            score += rise_in_turn(row[e] * stride + source, -amount, line);
            score += rise_in_turn(row[e] * stride + move.target, amount, line);
        }
        score = team_sum(team, score);
        team.sync();
        if (!team.leads()) return;

        f32 place = f32(scramble(j, ~salt) >> 8) * 0x1p-24f;
        i64 from = pool[j] * stride + source, to = pool[j] * stride + move.target;
        i32 moved = weight_at(weight, j);
        f32 over = excess_in_turn(excess[from], ((const Claim*)size_claims)[from], -moved, move.priority, place);
        f32 under = excess_in_turn(excess[to], ((const Claim*)size_claims)[to], moved, move.priority, place);
        bool is_closing = step.closing_width, is_wanted = !is_closing || (over > 0.5f && under < -0.5f);
        i64 price = Price{stiffness_of(step) * f32(moved), free_range}.at(under - over + f32(moved + i32(free_lead)));
        bool stands = is_wanted && passes(score + price, j, salt, sideways);
        ((Move*)moves)[j - first].is_refused = !stands;
        // Moves that only the price calls for come in floods, and must not shrink the window.
        bool counts = move.gains || is_closing;
        listed++, proposing += counts, passing += counts && stands;
    });
    if (!listed) return;
    team.add(&step.listed, listed);
    team.add(&step.proposing, proposing);
    team.add(&step.flipped, passing);
}

// The excesses are added up only after a step that may be the sweep's last. `allowed_excess` has the least and
// the most for each; without it, both are zero.
DEVICE void steer_moves(Team team, const i32* excess, const i32* allowed_excess, PartSweep& step) {
    bool may_end = step.closing_width || step.left == step.last - step.first || step.steps_left == 1;
    i64 missed = 0;
    FOR_NOT_UNROLLED (i64 cell : team.span(0, may_end ? step.size_cells : 0)) {
        i64 least = allowed_excess ? allowed_excess[2 * cell] : 0,
            most = allowed_excess ? allowed_excess[2 * cell + 1] : 0;
        missed += greater(greater(excess[cell] - most, least - excess[cell]), i64(0));
    }
    missed = team_sum(team, missed);
    team.sync();
    if (team.leads()) steer(step, missed);
}

// Add the moves that stand to the deviations and to the excesses.
KERNEL(apply_moves)(Team team, const i64* start, const i32* row, const f64* value, const i32* lane, const i32* pool,
                    const i32* weight, i64 stride, i64* deviation, i32* excess, const i64* sweep, const i64* moves) {
    READ_PART_SWEEP;
    each_move(team, start, first, last, (const Move*)moves, [&](Team team, i64 j, Move move) {
        if (move.is_refused) return;
        i32 source = lane[j];
        FOR_NOT_UNROLLED (i64 e : team.span(start[j], start[j + 1])) {
            i64 entry = i64(entry_at(value, e));
            team.add(deviation + row[e] * stride + source, -entry);
            team.add(deviation + row[e] * stride + move.target, entry);
        }
        if (!team.leads() || !step.size_cells) return;
        team.add(excess + pool[j] * stride + source, -weight_at(weight, j));
        team.add(excess + pool[j] * stride + move.target, weight_at(weight, j));
    });
}

// Withdraw all claims, bring lanes and summaries up to date, and plan the next step. Columns that share a cell
// write the same summary.
KERNEL(commit_moves)(Team team, const i64* start, const i32* row, const f64* value, i32* lane, const i32* pool,
                     i64 stride, const f32* costs, i64 slots, i64* claims, i64* size_claims, const i64* deviation,
                     f32 free, f32 cap, i32* summary, const i32* excess, const i32* allowed_excess, i64* sweep,
                     const i64* moves, i64* arrivals) {
    READ_PART_SWEEP;
    auto withdraw = [&](Claim* claim) {
        team.poke(&claim->load, i64(0));
        team.poke(&claim->best, i64(0));
    };
    auto summarize = [&](i64 cell, i32 amount, LineCost line) {
        i32 level = level_of(f64(deviation[cell]), line.rate);
        team.poke(summary + cell, value ? level : summary_of_ones({free, cap}, level, f32(amount), line));
    };
    each_move(team, start, first, last, (const Move*)moves, [&](Team team, i64 j, Move move) {
        i32 source = lane[j];
        FOR_NOT_UNROLLED (i64 e : team.span(start[j], start[j + 1])) {
            i64 from = row[e] * stride + source, to = row[e] * stride + move.target;
            LineCost line = ((const LineCost*)costs)[row[e]];
            i32 amount = level_of(entry_at(value, e), line.rate);
            withdraw((Claim*)claims + claim_slot(from, -amount, slots));
            withdraw((Claim*)claims + claim_slot(to, amount, slots));
            if (!move.is_refused) summarize(from, amount, line), summarize(to, amount, line);
        }
        team.sync();
        if (!team.leads()) return;
        if (!move.is_refused) lane[j] = move.target;
        if (!step.size_cells) return;
        withdraw((Claim*)size_claims + pool[j] * stride + source);
        withdraw((Claim*)size_claims + pool[j] * stride + move.target);
    });
    team.conclude(arrivals, [&](Team last_team) { steer_moves(last_team, excess, allowed_excess, step); });
}
