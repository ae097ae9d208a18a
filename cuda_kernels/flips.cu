// Refinement: flip many columns at once to lower a convex cost on the row sums.
//
// Columns that would gain by flipping alone propose it. Each proposal adds its move to the load on
// its rows, kept apart by direction, and the best proposal in each row and direction is noted. A
// proposal is then scored again as if it moved last, except where it is the best. By convexity the
// cost falls by at least the sum of these second scores, so no step has to be undone, and the best
// proposal of all always passes.

// What a row costs now, and what is needed to find the cost of another sum.
struct alignas(16) RowCost {
    f32 sum, rate, importance, cost;
};
// The proposals that push a row one way: their total move, and the highest priority among them.
struct Claim {
    i64 load, best;
};
// Entries [begin, end) of a column that proposes to flip.
struct Proposal {
    i64 column, begin, end, priority;
};

// importance * (cosh(y) - 1) with y^2 = max((rate sum)^2 - free, 0). The cosh is the Chebyshev
// polynomial that three doublings of the angle give, so it costs no exponential.
DEVICE f32 cost_of(f32 sum, f32 rate, f32 importance, f32 free) {
    f32 y = sum * rate, u = greater(y * y - free, 0.0f) * (1.0f / 128);
    u = u * (u * 2.0f + 4.0f);
    u = u * (u * 2.0f + 4.0f);
    u = u * (u * 2.0f + 4.0f);
    return u * importance;
}

// A move that ends at `cap` or above counts as `cap`, which keeps a column's score within 62 bits.
DEVICE f32 rise(f32 before, f32 after, f32 cap) { return after < cap ? after - lesser(before, cap) : cap; }

// In a matrix of ones, a flip can move a row in only two ways. rises[2i] and rises[2i + 1] then hold the
// rise in cost if a sign of +1 or of -1 flips.
template <class Store>
DEVICE void update_cost(i64 i, i64 sum, f32 rate, f32 importance, f32 free, f32 cap, RowCost* row_cost, f32* rises,
                        Store store) {
    f32 now = f32(sum), cost = cost_of(now, rate, importance, free), move = f32(2 * ONE);
    store(&row_cost[i].sum, now);
    store(&row_cost[i].cost, cost);
    if (!rises) return;
    store(rises + 2 * i, rise(cost, cost_of(now - move, rate, importance, free), cap));
    store(rises + 2 * i + 1, rise(cost, cost_of(now + move, rate, importance, free), cap));
}

// worst[0] = max |sum_i| scale_i and worst[1] = max |sum_i| inverse_bound_i, as bits. worst[2] counts the
// rows whose |sum_i| scale_i is above `target`.
KERNEL(find_worst)(Team team, i64 rows, const i64* sum, const f64* scale, const f64* inverse_bound, f64 target,
                   i64* worst) {
    i64 by_scale = 0, by_bound = 0, over = 0;
    for (i64 i : team.items(0, rows)) {
        f64 size = real(magnitude(sum[i]));
        by_scale = greater(by_scale, bits_of(size * scale[i]));
        by_bound = greater(by_bound, bits_of(size * inverse_bound[i]));
        over += size * scale[i] > target;
    }
    reduce_max(team, worst, by_scale);
    reduce_max(team, worst + 1, by_bound);
    reduce_add(team, worst + 2, over);
}

// Constraint weighting: each row that is above its limit gains weight.
KERNEL(raise_weights)(Team team, i64 rows, const i64* __restrict__ sum, const f64* __restrict__ inverse_limit, f32 step,
                      f32* __restrict__ weight) {
    for (i64 i : team.items(0, rows)) weight[i] += real(magnitude(sum[i])) * inverse_limit[i] > 1.0 ? step : 0.0f;
}

// Set the costs for a sweep. A row is at its limit, y = sharpness, when |sum| scale reaches *limit or
// |sum| inverse_bound reaches 1. Its importance is `base`, times its own if there are any.
KERNEL(set_costs)(Team team, i64 rows, const i64* sum, const f64* scale, const f64* inverse_bound, const f64* limit,
                  f32 sharpness, f32 base, const f32* importances, f32 free, f32 cap, f32* costs, f32* rises) {
    f64 target = *limit > 0 ? *limit : 1.0;
    RowCost* row_cost = (RowCost*)costs;
    for (i64 i : team.items(0, rows)) {
        f32 rate = f32(lesser(greater(scale[i] / target, inverse_bound[i]), 2.0)) * sharpness;
        f32 importance = importances ? base * importances[i] : base;
        update_cost(i, sum[i], rate, importance, free, cap, row_cost, rises, [](f32* to, f32 x) { *to = x; });
        row_cost[i].rate = rate;
        row_cost[i].importance = importance;
    }
}

// The kernels of a step take its columns and salt from the sweep, and keep their counts there.
#define READ_SWEEP                                                               \
    Sweep& step = *(Sweep*)sweep;                                                \
    [[maybe_unused]] i64 first = step.first, last = step.last, salt = step.salt; \
    if (first == last) return

// score[j - first] = the rise in cost if column j alone flips.
KERNEL(score_flips)(Team team, const i64* start, const i32* row, const f64* value, const i8* signs, const f32* costs,
                    const f32* rises, f32 free, f32 cap, const i64* sweep, i64* score) {
    READ_SWEEP;
    const RowCost* row_cost = (const RowCost*)costs;
    if (!rises)
        sum_columns(
            team, start, row, value, signs, first, last, score, [&](i64 i, i8) { return row_cost[i]; },
            [&](f32 x, i8 sign, const RowCost& own) {
                f32 moved = own.sum + -2.0f * sign * x;
                return rise(own.cost, cost_of(moved, own.rate, own.importance, free), cap);
            });
    else
        sum_columns(
            team, start, row, nullptr, signs, first, last, score,
            [&](i64 i, i8 sign) { return rises[2 * i + (sign < 0)]; }, [](f32, i8, f32 own) { return own; });
}

// A column flips if that lowers the cost. `sideways` in 2^32 of them also flip if it changes nothing.
DEVICE bool passes(i64 score, i64 j, i64 salt, i64 sideways) {
    return score < 0 || (score == 0 && scramble(j, salt) < sideways);
}

// Lower scores have priority, then the scrambled index.
DEVICE i64 priority_of(i64 score, i64 j, i64 salt) { return i64(bits_of(f32(1 - score))) << 32 | scramble(j, salt); }

DEVICE i64 move_of(const f64* value, i64 e, i64 sign) { return -2 * sign * (value ? i64(value[e]) : i64(ONE)); }

// List the proposals and enter their claims.
KERNEL(claim_rows)(Team team, const i64* start, const i32* row, const f64* value, const i8* signs, const i64* score,
                   i64* sweep, i64 sideways, i64* claims, i64* proposals, i64* rescore) {
    READ_SWEEP;
    i64 columns = 0;
    each_piece(team, start, first, last, [&](Piece piece) {
        i64 j = piece.segment, own = score[j - first];
        if (!passes(own, j, salt, sideways)) return;
        warm((Claim*)claims, 2, row, piece.begin, piece.end);
        i64 priority = priority_of(own, j, salt), sign = signs[j];
        for (i64 e : team.span(piece.begin, piece.end)) {
            i64 move = move_of(value, e, sign);
            Claim* claim = (Claim*)claims + 2 * i64(row[e]) + (move > 0);
            team.add(&claim->load, move);
            team.raise(&claim->best, priority);
        }
        if (!team.leads()) return;
        ((Proposal*)proposals)[team.add(&step.listed, 1)] = {j, piece.begin, piece.end,
                                                             piece.head ? priority : ~priority};
        if (piece.head) rescore[j - first] = 0;
        columns += piece.head;
    });
    reduce_add(team, &step.proposing, columns);
}

// rescore[j - first] = an upper bound on column j's share of the rise in cost. Clears `score`.
KERNEL(rescore_flips)(Team team, const i32* row, const f64* value, const i8* signs, const f32* costs, const i64* claims,
                      f32 free, f32 cap, const i64* sweep, i64* score, const i64* proposals, i64* rescore) {
    READ_SWEEP;
    for (i64 k : team.items(0, last - first)) score[k] = 0;
    for (i64 k : team.jobs(0, step.listed)) {
        Proposal piece = ((const Proposal*)proposals)[k];
        warm((const Claim*)claims, 2, row, piece.begin, piece.end);
        warm((const RowCost*)costs, 1, row, piece.begin, piece.end);
        i64 sum = 0, sign = signs[piece.column], priority = greater(piece.priority, ~piece.priority);
        for (i64 e : team.span(piece.begin, piece.end)) {
            i64 move = move_of(value, e, sign);
            const Claim& claim = ((const Claim*)claims)[2 * i64(row[e]) + (move > 0)];
            const RowCost& own = ((const RowCost*)costs)[row[e]];
            i64 load = claim.load, ahead = claim.best == priority ? 0 : load - move;
            sum += i64(rise(cost_of(own.sum + f32(ahead), own.rate, own.importance, free),
                            cost_of(own.sum + f32(ahead + move), own.rate, own.importance, free), cap));
        }
        reduce_add(team, rescore + piece.column - first, sum);
    }
}

// Move the row sums of the proposals that still pass, and withdraw all claims.
KERNEL(apply_flips)(Team team, const i32* row, const f64* value, const i8* signs, const i64* sweep, i64 sideways,
                    i64* claims, i64* sum, const i64* proposals, const i64* rescore) {
    READ_SWEEP;
    for (i64 k : team.jobs(0, step.listed)) {
        Proposal piece = ((const Proposal*)proposals)[k];
        i64 j = piece.column, sign = signs[j];
        bool flips = passes(rescore[j - first], j, salt, sideways);
        warm((Claim*)claims, 2, row, piece.begin, piece.end);
        if (flips) warm(sum, 1, row, piece.begin, piece.end);
        for (i64 e : team.span(piece.begin, piece.end)) {
            i64 move = move_of(value, e, sign);
            Claim* claim = (Claim*)claims + 2 * i64(row[e]) + (move > 0);
            team.poke(&claim->load, i64(0));
            team.poke(&claim->best, i64(0));
            if (flips) team.add(sum + row[e], move);
        }
    }
}

// Flip the signs and update the costs of the rows that moved; teams that share a row write the same values.
// Then plan the next step.
KERNEL(commit_flips)(Team team, const i64* start, const i32* row, const i64* sum, f32 free, f32 cap, i64* sweep,
                     i64 sideways, i8* signs, f32* costs, f32* rises, const i64* proposals, const i64* rescore,
                     i64* arrivals) {
    READ_SWEEP;
    RowCost* row_cost = (RowCost*)costs;
    i64 flipped = 0;
    for (i64 k : team.jobs(0, step.listed)) {
        Proposal piece = ((const Proposal*)proposals)[k];
        i64 j = piece.column;
        if (!passes(rescore[j - first], j, salt, sideways)) continue;
        warm(row_cost, 1, row, piece.begin, piece.end);
        warm(sum, 1, row, piece.begin, piece.end);
        for (i64 e : team.span(piece.begin, piece.end)) {
            i64 i = row[e];
            update_cost(i, sum[i], row_cost[i].rate, row_cost[i].importance, free, cap, row_cost, rises,
                        [&](f32* to, f32 x) { team.poke(to, x); });
        }
        if (!team.leads() || piece.priority < 0) continue;
        signs[j] = -signs[j];
        flipped++;
    }
    reduce_add(team, &step.flipped, flipped);
    team.conclude(arrivals, [&](Team last_team) {
        if (!last_team.leads()) return;
        step.entries = start[step.columns] - start[0];
        steer(step);
    });
}
