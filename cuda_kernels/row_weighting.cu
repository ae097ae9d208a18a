// Row-weighting local search (Gao, Yao, Weise and Li), for one thread: signs under which every row's sum lies in
// its interval, at least cost.
//
// A row outside its interval is *broken*. A step picks a broken row, and makes the flip that mends it with the most
// gain in weighted violation for its price. Rows that are still broken then gain weight. Once some signs have kept
// all intervals, the search must stay cheaper than those: whenever it is not, the step sheds cost instead.
//
// Where a class must keep its sum, a flip takes along a *follower* of the opposite sign.

constexpr i64 NO_COLUMN = -1;

// gpudisc/backends/weighting.py has the same fields, and says what they are.
struct WeightingState {
    i64 step, work, broken, changed, violation, cost, least_violation, least_cost, gained_at;
};

struct Flip {
    i64 column = NO_COLUMN, follower = NO_COLUMN;
    f64 merit = 0;
};

struct RowWeighting {
    // A step compares this many columns, from among this many, and tries this many followers for each.
    static constexpr i64 CANDIDATES = 48, SCANNED = 1024, FOLLOWERS = 8, SCANNED_FOLLOWERS = 64;
    // A column may not flip again within this many steps, or up to twice as many.
    static constexpr i64 TENURE = 2;
    // While more rows than this are broken, and none of the signs so far were feasible, any costly flip may compete
    // with those of the chosen row. From the cheapest signs, that is the greedy algorithm on a sample.
    static constexpr i64 MANY_BROKEN = 8;
    static constexpr i64 RAISED_ROWS = 32, MOST_WEIGHT = 1 << 24;

    const i64 *start, *row_start, *class_start, *low, *high, *cost;
    const i32 *row, *row_column, *class_of, *class_member;
    const f64 *value, *row_value, *rate;
    i64 columns, least_price, greedy_candidates, salt;
    i64 *sum, *weight, *flipped_at;
    i32 *broken, *place, *changed;
    i8 *signs, *best_signs, *is_changed;
    WeightingState& state;

    METHOD i64 draw(i64 purpose, i64 below) const {
        return i64(u64(scramble(8 * state.step + purpose, salt)) * below >> 32);
    }
    METHOD i64 move_at(i64 e, i64 j) const { return -2 * signs[j] * i64(value[e]); }
    METHOD i64 price_of(i64 j) const { return j == NO_COLUMN ? 0 : -signs[j] * cost[j]; }
    METHOD bool is_tabu(i64 j) const { return state.step - flipped_at[j] <= TENURE + draw(0, TENURE + 1); }

    METHOD i64 violation_at(i64 i, i64 at) const {
        i64 beyond = greater(at - high[i], low[i] - at);
        return beyond > 0 ? 1 + i64(lesser(real(beyond) * rate[i], 0x1p16)) : 0;
    }

    METHOD i64 gain_of(i64 j) {
        i64 gain = 0;
        FOR_NOT_UNROLLED (i64 e = start[j]; e < start[j + 1]; e++) {
            i64 i = row[e];
            gain += weight[i] * (violation_at(i, sum[i]) - violation_at(i, sum[i] + move_at(e, j)));
        }
        state.work += 1 + start[j + 1] - start[j];
        return gain;
    }

    METHOD void shift_sums(i64 j, i64 direction) {
        FOR_NOT_UNROLLED (i64 e = start[j]; e < start[j + 1]; e++) sum[row[e]] += direction * move_at(e, j);
    }

    // Shedding seeks the least loss for what it saves, and mending the most gain for what it pays.
    // Of two flips with equal merit, the one whose column has rested longer wins.
    METHOD void consider(Flip& best, i64 j, i64 follower, i64 gain, bool sheds) const {
        i64 price = price_of(j) + price_of(follower);
        if (sheds && price >= 0) return;
        f64 divisor = sheds ? real(-price) : gain > 0 ? real(greater(price, least_price)) : 1.0;
        f64 merit = real(gain - sheds) / divisor;
        bool is_better = best.column == NO_COLUMN || merit > best.merit ||
                         (merit == best.merit && flipped_at[j] < flipped_at[best.column]);
        if (is_better) best = {j, follower, merit};
    }

    METHOD void consider_column(Flip& best, i64 j, bool sheds) {
        i64 gain = gain_of(j);
        if (!class_of) return consider(best, j, NO_COLUMN, gain, sheds);
        i64 first = class_start[class_of[j]], size = class_start[class_of[j] + 1] - first;
        u32 offset = u32(draw(1, size) + j) % u32(size), tried = 0;
        shift_sums(j, 1);
        FOR_NOT_UNROLLED (i64 k = 0; k < lesser(size, SCANNED_FOLLOWERS) && tried < FOLLOWERS; k++) {
            i64 follower = class_member[first + u32(offset + k) % u32(size)];
            if (signs[follower] == signs[j] || is_tabu(follower)) continue;
            consider(best, j, follower, gain + gain_of(follower), sheds);
            tried++;
        }
        shift_sums(j, -1);
    }

    // Consider the columns at `count` places, in a cycle from a drawn one. column_at(k) may be NO_COLUMN.
    template <class ColumnAt> METHOD void consider_some(Flip& best, i64 count, i64 most, bool sheds,
                                                        ColumnAt column_at) {
        i64 at = draw(2, count), tried = 0;
        FOR_NOT_UNROLLED (i64 k = 0; k < lesser(count, SCANNED) && tried < most; k++) {
            i64 j = column_at(at);
            at = at + 1 < count ? at + 1 : 0;
            if (j == NO_COLUMN || is_tabu(j)) continue;
            consider_column(best, j, sheds);
            tried++;
        }
    }

    METHOD void flip(i64 j) {
        FOR_NOT_UNROLLED (i64 e = start[j]; e < start[j + 1]; e++) {
            i64 i = row[e], before = violation_at(i, sum[i]), after = violation_at(i, sum[i] += move_at(e, j));
            state.violation += after - before;
            if (after && !before) broken[place[i] = i32(state.broken++)] = i32(i);
            if (before && !after) {
                i32 last = broken[--state.broken];
                broken[place[last] = place[i]] = last;
            }
        }
        state.cost += price_of(j);
        signs[j] = i8(-signs[j]);
        flipped_at[j] = state.step;
        if (!is_changed[j]) is_changed[changed[state.changed++] = i32(j)] = 1;
    }

    METHOD void keep_if_best() {
        bool is_level = state.violation == state.least_violation;
        if (is_level ? state.cost >= state.least_cost : state.violation > state.least_violation) return;
        state.least_violation = state.violation, state.least_cost = state.cost, state.gained_at = state.step;
        while (state.changed) {
            i32 j = changed[--state.changed];
            best_signs[j] = signs[j], is_changed[j] = 0;
        }
    }

    METHOD void take_step(bool has_cost) {
        bool sheds = has_cost && !state.least_violation && state.cost >= state.least_cost;
        bool is_far = state.least_violation && state.broken > MANY_BROKEN;
        i64 i = sheds ? 0 : broken[draw(3, state.broken)], first = row_start[i];
        Flip best;
        // The first pass looks at the broken row, and the second at all columns.
        FOR_NOT_UNROLLED (int pass = sheds; pass <= (sheds || is_far); pass++)
            consider_some(best, pass ? columns : row_start[i + 1] - first,
                          pass && !sheds ? greedy_candidates : CANDIDATES, sheds, [&](i64 k) {
                              if (pass) return (sheds ? price_of(k) < 0 : price_of(k) > 0) ? k : NO_COLUMN;
                              i64 j = row_column[first + k];
                              bool lowers = signs[j] * row_value[first + k] > 0;
                              return lowers == (sum[i] > high[i]) ? j : NO_COLUMN;
                          });
        FOR_NOT_UNROLLED (int k = 0; k < 2; k++)
            if (i64 j = k ? best.follower : best.column; j != NO_COLUMN) flip(j);
        keep_if_best();
        if (sheds) return;
        i64 offset = draw(4, state.broken);
        FOR_NOT_UNROLLED (i64 k = 0; k < lesser(state.broken, RAISED_ROWS); k++) {
            i64 raised = broken[u32(offset + k) % u32(state.broken)];
            weight[raised] = lesser(weight[raised] + 1, MOST_WEIGHT);
        }
    }
};

// A lone thread may have all the registers that it wants.
#undef RESIDENT_BLOCKS
#define RESIDENT_BLOCKS 1

// Take steps until `most_work` is done, or `patience` steps have brought no gain. Without a cost, the search also
// ends once no row is broken. Each step counts as `step_work`, besides the entries that it scores.
KERNEL(weight_rows)(Team team, i64 columns, const i64* start, const i32* row, const f64* value, const i64* row_start,
                    const i32* row_column, const f64* row_value, const i32* class_of, const i64* class_start,
                    const i32* class_member, const i64* low, const i64* high, const f64* rate, const i64* cost,
                    i64 least_price, i64 greedy_candidates, i64 has_cost, i64 salt, i64 step_work, i64 most_work,
                    i64 patience, i64* sum, i64* weight, i64* flipped_at, i32* broken, i32* place, i32* changed,
                    i8* signs, i8* best_signs, i8* is_changed, i64* words) {
    if (team.index() || !team.leads()) return;
    WeightingState& state = *(WeightingState*)words;
    RowWeighting search{start,       row_start,         class_start,  low,        high,       cost,       row,
                        row_column,  class_of,          class_member, value,      row_value,  rate,       columns,
                        least_price, greedy_candidates, salt,         sum,        weight,     flipped_at, broken,
                        place,       changed,           signs,        best_signs, is_changed, state};
    while (state.work < most_work && state.step - state.gained_at < patience && (has_cost || state.broken)) {
        state.step++, state.work += step_work;
        search.take_step(has_cost);
    }
}

#undef RESIDENT_BLOCKS
#define RESIDENT_BLOCKS 4
