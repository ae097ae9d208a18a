// Exchanges between pairs of parts, a team for each pair, which lower the sum of the squared deviations.
//
// If column x of part a and column y of part b change places, half that sum falls by
//     (D.x - |x|^2) - (D.y + |y|^2) + 2 x.y,    where D is a's deviation less b's.
// The rows from `two_sided` on count only above zero, so their share of that fall is worked out row by row.
// Each product is added up by one thread, in the order of the rows, so no bit depends on the team's width.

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
    i32 a, b;
};

DEVICE PairOfParts pair_of(i64 pair, i64 parts, const i64* order, i64 rank_sum) {
    i64 low = ((rank_sum - 1) >> 1) - pair, high = rank_sum - low;
    return {i32(order[low < 0 ? low + parts : low]), i32(order[high < parts ? high : high - parts])};
}

// One pair's scratch space, of (rows + 3) * (width + 3) numbers.
struct PairScratch {
    f64* dense;  // the second part's candidates y, with a line of `width` numbers for each row
    i64 rows, width;
    i32 two_sided;
    METHOD f64* square() const { return dense + rows * width; }  // |y|^2
    METHOD f64* along() const { return square() + width; }       // D.y
    METHOD f64* product() const { return along() + width; }      // x.y
    METHOD f64* x() const { return product() + width; }
    METHOD f64* lead() const { return x() + rows; }  // D
    METHOD f64* weight() const { return lead() + rows; }
    METHOD i64* room() const { return (i64*)(weight() + rows); }  // the net weight that may go to b, and to a

    // out[k] = v . y_k, over the two-sided rows. Zeros of v are skipped.
    METHOD void multiply(Team team, const f64* v, i64 count, f64* __restrict__ out) const {
        FOR_NOT_UNROLLED (i64 k : team.span(0, count)) out[k] = 0;
        FOR_NOT_UNROLLED (i64 i = 0; i < two_sided; i++) {
            f64 factor = v[i];
            if (factor == 0) continue;
            FOR_NOT_UNROLLED (i64 k : team.span(0, count)) out[k] += factor * dense[i * width + k];
        }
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
                f64 passed = leaving - dense[i * width + k];
                out[k] += 0.25 * (charge(a, b) - charge(a - passed, b + passed));
            }
        }
    }
};

DEVICE PairScratch scratch_of(f64* scratch, i64 pair, i64 rows, i64 two_sided, i64 width) {
    return {scratch + pair * (rows + 3) * (width + 3), rows, width, i32(two_sided)};
}

// Fill the scratch space of each pair of a round. `deviation` has a line of scaled rows for each part.
// Within the pair, a two-sided row is weighted by 1 + (emphasis d)^3, where d is the larger of its two deviations.
// If columns have weights, `room` has the weight that each part may still gain, and may still lose.
KERNEL(load_candidates)(Team team, i64 rows, i64 two_sided, const i64* start, const i32* row, const f64* value,
                        const f64* scale, i64 parts, const i64* order, i64 rank_sum, const i64* part_start, i64 width,
                        i64 salt, const i32* member, const f64* deviation, f64* scratch, f64 emphasis,
                        const i64* room) {
    for (i64 pair : team.jobs(0, parts / 2)) {
        auto [a, b] = pair_of(pair, parts, order, rank_sum);
        if (a == b) continue;
        Candidates ys = candidates_of(part_start, b, width, salt);
        PairScratch of_pair = scratch_of(scratch, pair, rows, two_sided, width);
        FOR_NOT_UNROLLED (i64 i : team.span(0, rows)) {
            f64 of_a = deviation[a * rows + i], of_b = deviation[b * rows + i];
            f64 size = i < two_sided ? greater(magnitude(of_a), magnitude(of_b)) * emphasis : 0.0;
            of_pair.weight()[i] = 1 + size * size * size;
            of_pair.lead()[i] = (of_a - of_b) * of_pair.weight()[i];
        }
        if (room && team.leads()) {
            of_pair.room()[0] = lesser(room[2 * a + 1], room[2 * b]);
            of_pair.room()[1] = lesser(room[2 * a], room[2 * b + 1]);
        }
        FOR_NOT_UNROLLED (i64 cell : team.span(0, (rows + 1) * width)) of_pair.dense[cell] = 0;
        team.sync();
        FOR_NOT_UNROLLED (i64 k : team.span(0, ys.count)) {
            i64 y = member[ys[i32(k)]];
            FOR_NOT_UNROLLED (i64 e = start[y]; e < start[y + 1]; e++)
                of_pair.dense[row[e] * width + k] = entry_at(value, e) * scale[row[e]] * of_pair.weight()[row[e]];
        }
        f64* __restrict__ square = of_pair.square();
        FOR_NOT_UNROLLED (i64 i = 0; i < two_sided; i++)
            FOR_NOT_UNROLLED (i64 k : team.span(0, ys.count))
                square[k] += of_pair.dense[i * width + k] * of_pair.dense[i * width + k];
        of_pair.multiply(team, of_pair.lead(), ys.count, of_pair.along());
    }
}

// Each candidate of a pair's first part in turn takes the partner that gains most, among those of its kind with
// which the pair stays within its room for weight. `counts` gains the exchanges, and the turns.
// If there are `offers`, nothing is exchanged, and a column that could gain gets the bits of its gain and its
// partner there.
KERNEL(exchange_columns)(Team team, i64 rows, i64 two_sided, const i64* start, const i32* row, const f64* value,
                         const f64* scale, i64 parts, const i64* order, i64 rank_sum, const i64* part_start, i64 width,
                         i64 salt, i32* member, f64* deviation, f64* scratch, const i64* kind, const i64* column_weight,
                         i64* counts, i64* offers) {
    for (i64 pair : team.jobs(0, parts / 2)) {
        auto [a, b] = pair_of(pair, parts, order, rank_sum);
        if (a == b) continue;
        Candidates xs = candidates_of(part_start, a, width, salt), ys = candidates_of(part_start, b, width, salt);
        PairScratch of_pair = scratch_of(scratch, pair, rows, two_sided, width);
        FOR_NOT_UNROLLED (i32 turn = 0; turn < xs.count; turn++) {
            i32 column = member[xs[turn]];
            f64* x = of_pair.x();
            team.sync();
            FOR_NOT_UNROLLED (i64 i : team.span(0, rows)) x[i] = 0;
            team.sync();
            FOR_NOT_UNROLLED (i64 e : team.span(start[column], start[column + 1]))
                x[row[e]] = entry_at(value, e) * scale[row[e]] * of_pair.weight()[row[e]];
            team.sync();
            of_pair.multiply(team, x, ys.count, of_pair.product());
            of_pair.add_one_sided(team, deviation + a * rows, deviation + b * rows, ys.count);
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
            FOR_NOT_UNROLLED (i64 i = 0; i < two_sided; i++)
                x_square += x[i] * x[i], x_along += of_pair.lead()[i] * x[i];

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
                team.add(counts, i64(1));
            }
            FOR_NOT_UNROLLED (i64 i : team.span(0, rows)) {
                f64 weight = of_pair.weight()[i], passed = (x[i] - of_pair.dense[i * width + partner]) / weight;
                of_pair.lead()[i] =
                    ((deviation[a * rows + i] -= passed) - (deviation[b * rows + i] += passed)) * weight;
                of_pair.dense[i * width + partner] = x[i];
            }
            team.sync();
            of_pair.multiply(team, of_pair.lead(), ys.count, of_pair.along());
        }
        if (team.leads()) team.add(counts + 1, i64(xs.count));
    }
}

// After a round of exchanges, take the weight that each pair has passed on from the `room` of its parts.
KERNEL(update_room)(Team team, i64 rows, i64 parts, const i64* order, i64 rank_sum, i64 width, f64* scratch,
                    i64* room) {
    for (i64 pair : team.jobs(0, parts / 2)) {
        auto [a, b] = pair_of(pair, parts, order, rank_sum);
        if (a == b || !team.leads()) continue;
        i64 passed = lesser(room[2 * a + 1], room[2 * b]) - scratch_of(scratch, pair, rows, rows, width).room()[0];
        room[2 * a] += passed, room[2 * a + 1] -= passed;
        room[2 * b] -= passed, room[2 * b + 1] += passed;
    }
}
