// Exchanges between pairs of parts, a team for each pair, which lower the sum of the squared deviations.
//
// If column x of part a and column y of part b change places, half that sum falls by
//     (D.x - |x|^2) - (D.y + |y|^2) + 2 x.y,    where D is a's deviation less b's.
// The rows from `two_sided` on count only above zero, so their share of that fall is worked out row by row.
// Each product is added up by one thread, in the order of the rows, so no bit depends on the team's width.
//
// The matrix may hold several problems, each with `rows` rows of its own. Parts meet only within a problem.

// The columns of one part that a round considers: `count` of its members, in a cycle from a hashed offset.
struct Candidates {
    i32 first, size, count, offset;
    METHOD i32 operator[](i32 k) const { return first + (k < size - offset ? offset + k : k - (size - offset)); }
};

DEVICE Candidates candidates_of(const i64* part_start, i64 part, i64 width, i64 salt) {
    i64 size = part_start[part + 1] - part_start[part];
    return {i32(part_start[part]), i32(size), i32(lesser(size, width)), i32(u64(scramble(part, salt)) * size >> 32)};
}

// The ranks of a round's pair add up to `rank_sum`, modulo the parts. They are equal if a part sits out.
struct PairOfParts {
    i32 problem, a, b;
};

DEVICE PairOfParts pair_of(i64 pair, i64 parts, const i64* order, i64 rank_sum) {
    u32 problem = u32(pair) / u32(parts / 2);
    i64 low = ((rank_sum - 1) >> 1) - (pair - problem * (parts / 2)), high = rank_sum - low;
    order += problem * parts;
    return {i32(problem), i32(order[low < 0 ? low + parts : low]), i32(order[high < parts ? high : high - parts])};
}

// One pair's scratch space, of (rows + 3) * (pitch + 4) numbers. The pitch is the width, rounded up to a multiple of 16.
struct PairScratch {
    f64* dense;  // the second part's candidates y, with a line of `pitch` numbers for each row
    i32 rows, pitch, two_sided;
    METHOD f64* line(i64 i) const { return dense + i * pitch; }
    METHOD f64* square() const { return line(rows); }       // |y|^2
    METHOD f64* along() const { return line(rows + 1); }    // D.y
    METHOD f64* product() const { return line(rows + 2); }  // x.y
    METHOD f64* x() const { return line(rows + 3); }
    METHOD f64* lead() const { return x() + rows; }  // D
    METHOD f64* weight() const { return lead() + rows; }
    METHOD i64* room() const { return (i64*)(weight() + rows); }  // the net weight that may go to b, and to a
    METHOD i64& takes_part() const { return room()[2]; }
    METHOD i32* listed() const { return (i32*)(room() + 3); }  // the count of some rows, and then those rows

    // List the two-sided rows in which v is not zero. All members must have finished writing v.
    METHOD void list_rows(Team team, const f64* v) const {
        if (team.leads()) {
            i32 count = 0;
            FOR_NOT_UNROLLED (i32 i = 0; i < two_sided; i++) listed()[1 + count] = i, count += v[i] != 0;
            listed()[0] = count;
        }
        team.sync();
    }

    // out[k] = v . y_k, over the listed rows.
    METHOD void multiply(Team team, const f64* v, i64 count, f64* __restrict__ out) const {
        FOR_NOT_UNROLLED (i64 run : team.span(0, (count + THREAD_CANDIDATES - 1) / THREAD_CANDIDATES)) {
            f64 sum[THREAD_CANDIDATES] = {};
            FOR_NOT_UNROLLED (i32 place = 1; place <= listed()[0]; place++) {
                i32 i = listed()[place];
                for (int l = 0; l < THREAD_CANDIDATES; l++) sum[l] += v[i] * line(i)[run * THREAD_CANDIDATES + l];
            }
            for (int l = 0; l < THREAD_CANDIDATES; l++) out[run * THREAD_CANDIDATES + l] = sum[l];
        }
    }

    // Work out D.y anew. All members must have finished writing D and the candidates.
    METHOD void update_along(Team team, i64 count) const {
        list_rows(team, lead());
        multiply(team, lead(), count, along());
    }

    // Add to product[k], which counts twice, half of what the one-sided rows gain if x and y_k change places.
    METHOD void add_one_sided(Team team, const f64* of_a, const f64* of_b, i64 count) const {
        auto charge = [](f64 a, f64 b) {
            return greater(a, 0.0) * greater(a, 0.0) + greater(b, 0.0) * greater(b, 0.0);
        };
        f64* __restrict__ out = product();
        FOR_NOT_UNROLLED (i64 i = two_sided; i < rows; i++) {
            f64 a = of_a[i], b = of_b[i], leaving = x()[i];
            FOR_NOT_UNROLLED (i64 k : team.span(0, count)) {
                f64 passed = leaving - line(i)[k];
                out[k] += 0.25 * (charge(a, b) - charge(a - passed, b + passed));
            }
        }
    }
};

DEVICE PairScratch scratch_of(f64* scratch, i64 pair, i64 rows, i64 two_sided, i64 width) {
    i64 pitch = (width + 15) & -16;
    return {scratch + pair * (rows + 3) * (pitch + 4), i32(rows), i32(pitch), i32(two_sided)};
}

// Fill the scratch space of each pair of a round. `deviation` has a line of all the scaled rows for each part.
// A row's *height* in a pair is the larger of its two deviations, times its problem's emphasis. A pair takes part
// only if some height reaches the `focus`. Within the pair, a two-sided row is weighted by 1 + height^3.
// If columns have weights, `room` has the weight that each part may still gain, and may still lose.
KERNEL(load_candidates)(Team team, i64 problems, i64 rows, i64 two_sided, const i64* start, const i32* row,
                        const f64* value, const f64* scale, i64 parts, const i64* order, i64 rank_sum,
                        const i64* part_start, i64 width, i64 salt, const i32* member, const f64* deviation,
                        f64* scratch, const f64* emphasis, f64 focus, const i64* room) {
    for (i64 pair : team.jobs(0, problems * (parts / 2))) {
        auto [problem, a, b] = pair_of(pair, parts, order, rank_sum);
        PairScratch of_pair = scratch_of(scratch, pair, rows, two_sided, width);
        i64 first_row = problem * rows, is_in_focus = 0;
        FOR_NOT_UNROLLED (i64 i : team.span(0, rows)) {
            f64 of_a = deviation[a * problems * rows + first_row + i],
                of_b = deviation[b * problems * rows + first_row + i];
            f64 higher = greater(of_a, of_b), lower = i < two_sided ? lesser(of_a, of_b) : 0.0;
            f64 height = greater(higher, -lower) * emphasis[problem];
            is_in_focus |= height >= focus;
            of_pair.weight()[i] = i < two_sided ? 1 + height * height * height : 1.0;
            of_pair.lead()[i] = (of_a - of_b) * of_pair.weight()[i];
        }
        bool takes_part = team_or(team, is_in_focus) && a != b;
        if (team.leads()) of_pair.takes_part() = takes_part;
        if (!takes_part) continue;
        if (room && team.leads()) {
            of_pair.room()[0] = lesser(room[2 * a + 1], room[2 * b]);
            of_pair.room()[1] = lesser(room[2 * a], room[2 * b + 1]);
        }
        FOR_NOT_UNROLLED (i64 cell : team.span(0, (rows + 1) * of_pair.pitch)) of_pair.dense[cell] = 0;
        team.sync();
        Candidates ys = candidates_of(part_start, problem * parts + b, width, salt);
        FOR_NOT_UNROLLED (i64 k : team.span(0, ys.count)) {
            i64 y = member[ys[i32(k)]];
            FOR_NOT_UNROLLED (i64 e = start[y]; e < start[y + 1]; e++) {
                i64 i = row[e] - first_row;
                of_pair.line(i)[k] = entry_at(value, e) * scale[row[e]] * of_pair.weight()[i];
            }
        }
        f64* __restrict__ square = of_pair.square();
        FOR_NOT_UNROLLED (i64 i = 0; i < two_sided; i++)
            FOR_NOT_UNROLLED (i64 k : team.span(0, ys.count)) square[k] += of_pair.line(i)[k] * of_pair.line(i)[k];
        team.sync();
        of_pair.update_along(team, ys.count);
    }
}

// With more blocks on a multiprocessor, the next kernel would spill registers.
#undef RESIDENT_BLOCKS
#define RESIDENT_BLOCKS 2

// Each candidate of a pair's first part in turn takes the partner that gains most, among those of its kind with
// which the pair stays within its room for weight. `counts` gains the exchanges, and the turns.
// If there are `offers`, nothing is exchanged, and a column that could gain gets the bits of its gain and its
// partner there.
KERNEL(exchange_columns)(Team team, i64 problems, i64 rows, i64 two_sided, const i64* start, const i32* row,
                         const f64* value, const f64* scale, i64 parts, const i64* order, i64 rank_sum,
                         const i64* part_start, i64 width, i64 salt, i32* member, f64* deviation, f64* scratch,
                         const i64* kind, const i64* column_weight, i64* counts, i64* offers) {
    for (i64 pair : team.jobs(0, problems * (parts / 2))) {
        PairScratch of_pair = scratch_of(scratch, pair, rows, two_sided, width);
        if (!of_pair.takes_part()) continue;
        auto [problem, a, b] = pair_of(pair, parts, order, rank_sum);
        Candidates xs = candidates_of(part_start, problem * parts + a, width, salt),
                   ys = candidates_of(part_start, problem * parts + b, width, salt);
        i32 first_row = problem * i32(rows), exchanges = 0;
        f64 *of_a = deviation + a * problems * rows + first_row, *of_b = deviation + b * problems * rows + first_row;
        FOR_NOT_UNROLLED (i32 turn = 0; turn < xs.count; turn++) {
            i32 column = member[xs[turn]];
            f64* x = of_pair.x();
            team.sync();
            FOR_NOT_UNROLLED (i64 i : team.span(0, rows)) x[i] = 0;
            team.sync();
            FOR_NOT_UNROLLED (i64 e : team.span(start[column], start[column + 1]))
                x[row[e] - first_row] = entry_at(value, e) * scale[row[e]] * of_pair.weight()[row[e] - first_row];
            team.sync();
            of_pair.list_rows(team, x);
            of_pair.multiply(team, x, ys.count, of_pair.product());
            of_pair.add_one_sided(team, of_a, of_b, ys.count);
            if (kind || column_weight)
                FOR_NOT_UNROLLED (i64 k : team.span(0, ys.count)) {
                    i32 y = member[ys[i32(k)]];
                    bool may_swap = !kind || kind[y] == kind[column];
                    if (column_weight) {
                        i64 passed = column_weight[column] - column_weight[y];
                        may_swap &= passed <= of_pair.room()[0] && -passed <= of_pair.room()[1];
                    }
                    if (!may_swap) of_pair.product()[k] = -0x1p900;
                }
            f64 x_square = 0, x_along = 0;
            FOR_NOT_UNROLLED (i32 place = 1; place <= of_pair.listed()[0]; place++) {
                i32 i = of_pair.listed()[place];
                x_square += x[i] * x[i], x_along += of_pair.lead()[i] * x[i];
            }

            // A gain within the rounding of the squares is none.
            f64 x_term = x_along - x_square * (1 + 0x1p-46);
            i64 key = 0;
            FOR_NOT_UNROLLED (i64 k : team.span(0, ys.count))
                key = greater(key,
                              keyed(x_term - (of_pair.along()[k] + of_pair.square()[k]) + 2 * of_pair.product()[k], k));
            key = team_max(team, key);
            if (key <= INDEX_MASK) continue;

            i32 partner = i32(key & INDEX_MASK);
            if (offers) {
                if (team.leads()) offers[2 * i64(column)] = key, offers[2 * i64(column) + 1] = member[ys[partner]];
                continue;
            }
            team.sync();
            if (team.leads()) {
                if (column_weight) {
                    i64 passed = column_weight[column] - column_weight[member[ys[partner]]];
                    of_pair.room()[0] -= passed, of_pair.room()[1] += passed;
                }
                member[xs[turn]] = member[ys[partner]], member[ys[partner]] = column;
                of_pair.square()[partner] = x_square;
            }
            exchanges++;
            FOR_NOT_UNROLLED (i64 i : team.span(0, rows)) {
                f64 weight = of_pair.weight()[i], passed = (x[i] - of_pair.line(i)[partner]) / weight;
                of_pair.lead()[i] = ((of_a[i] -= passed) - (of_b[i] += passed)) * weight;
                of_pair.line(i)[partner] = x[i];
            }
            team.sync();
            of_pair.update_along(team, ys.count);
        }
        if (team.leads()) team.add(counts, i64(exchanges)), team.add(counts + 1, i64(xs.count));
    }
}

#undef RESIDENT_BLOCKS
#define RESIDENT_BLOCKS 4

// After a round of exchanges in one problem, take the weight that each pair has passed on from the `room` of its parts.
KERNEL(update_room)(Team team, i64 rows, i64 parts, const i64* order, i64 rank_sum, i64 width, f64* scratch,
                    i64* room) {
    for (i64 pair : team.jobs(0, parts / 2)) {
        PairScratch of_pair = scratch_of(scratch, pair, rows, rows, width);
        if (!of_pair.takes_part() || !team.leads()) continue;
        auto [problem, a, b] = pair_of(pair, parts, order, rank_sum);
        i64 passed = lesser(room[2 * a + 1], room[2 * b]) - of_pair.room()[0];
        room[2 * a] += passed, room[2 * a + 1] -= passed;
        room[2 * b] -= passed, room[2 * b + 1] += passed;
    }
}
