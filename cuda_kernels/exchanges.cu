// Exchanges between pairs of parts, a team for each pair, which lower the sum of the squared deviations.
//
// If column x of part a and column y of part b change places, half that sum falls by
//     (D.x - |x|^2) - (D.y + |y|^2) + 2 x.y,    where D is a's deviation less b's.
// Each product is added up by one thread, in the order of the rows, so no bit depends on the team's width.

// The columns of one part that a round considers: `count` of its members, in a cycle from a hashed offset.
struct Candidates {
    i32* member;
    i64 size, count, offset;
    METHOD i32& operator[](i64 k) const { return member[offset + k < size ? offset + k : offset + k - size]; }
};

DEVICE Candidates candidates_of(i32* member, const i64* part_start, i64 part, i64 width, i64 salt) {
    i64 size = part_start[part + 1] - part_start[part];
    return {member + part_start[part], size, lesser(size, width), i64(u64(scramble(part, salt)) * size >> 32)};
}

// out[k] = v . (column k of `dense`, which has a line of `width` numbers for each row). Zeros of v are skipped.
DEVICE void multiply_dense(Team team, const f64* v, const f64* __restrict__ dense, i64 rows, i64 width, i64 count,
                           f64* __restrict__ out) {
    for (i64 k : team.span(0, count)) out[k] = 0;
    NOT_UNROLLED for (i64 i = 0; i < rows; i++) {
        f64 factor = v[i];
        if (factor == 0) continue;
        NOT_UNROLLED for (i64 k : team.span(0, count)) out[k] += factor * dense[i * width + k];
    }
}

// One round. Parts order[s] and order[t] meet if s + t = `rank_sum`, modulo the parts. Each candidate of the first
// in turn takes the partner of its own kind that gains most. `deviation` has a line of scaled rows for each part.
// A team's scratch space is (rows + 3) * (width + 2) numbers. `counts` gains the exchanges, and the turns.
KERNEL(exchange_columns)(Team team, i64 rows, const i64* start, const i32* row, const f64* value, const f64* scale,
                         const i64* kind, i64 parts, const i64* order, i64 rank_sum, const i64* part_start, i64 width,
                         i64 salt, i32* member, f64* deviation, f64* scratch, i64* counts) {
    for (i64 pair : team.jobs(0, parts / 2)) {
        i64 rank = (((rank_sum - 1) >> 1) - pair + parts) % parts;
        i64 a = order[rank], b = order[(rank_sum - rank + parts) % parts];
        if (a == b) continue;
        f64 *of_a = deviation + a * rows, *of_b = deviation + b * rows;
        Candidates xs = candidates_of(member, part_start, a, width, salt);
        Candidates ys = candidates_of(member, part_start, b, width, salt);
        f64* dense = scratch + lesser(team.index(), pair) * (rows + 3) * (width + 2);
        f64 *square = dense + rows * width, *along = square + width, *product = along + width;
        f64 *x = product + width, *lead = x + rows;
        team.sync();
        for (i64 i : team.span(0, rows)) lead[i] = of_a[i] - of_b[i];
        NOT_UNROLLED for (i64 cell : team.span(0, rows * width)) dense[cell] = 0;
        team.sync();
        NOT_UNROLLED for (i64 k : team.span(0, ys.count)) {
            NOT_UNROLLED for (i64 e = start[ys[k]]; e < start[ys[k] + 1]; e++)
                dense[row[e] * width + k] = entry_at(value, e) * scale[row[e]];
            square[k] = 0;
        }
        NOT_UNROLLED for (i64 i = 0; i < rows; i++)
            NOT_UNROLLED for (i64 k : team.span(0, ys.count)) square[k] += dense[i * width + k] * dense[i * width + k];
        multiply_dense(team, lead, dense, rows, width, ys.count, along);

        i64 swaps = 0;
        NOT_UNROLLED for (i64 turn = 0; turn < xs.count; turn++) {
            i32 column = xs[turn];
            team.sync();
            for (i64 i : team.span(0, rows)) x[i] = 0;
            team.sync();
            NOT_UNROLLED for (i64 e : team.span(start[column], start[column + 1])) x[row[e]] = entry_at(value, e) * scale[row[e]];
            team.sync();
            f64 own_square = 0, own_along = 0;
            NOT_UNROLLED for (i64 i = 0; i < rows; i++) own_square += x[i] * x[i], own_along += lead[i] * x[i];
            multiply_dense(team, x, dense, rows, width, ys.count, product);
            if (kind)
                for (i64 k : team.span(0, ys.count)) product[k] = kind[ys[k]] == kind[column] ? product[k] : -0x1p900;

            // A gain within the rounding of the squares is none.
            f64 own_term = own_along - own_square * (1 + 0x1p-46);
            i64 key = 0;
            NOT_UNROLLED for (i64 k : team.span(0, ys.count))
                key = greater(key, keyed(own_term - (along[k] + square[k]) + 2 * product[k], k));
            key = team_max(team, key);
            if (key <= INDEX_MASK) continue;

            i64 partner = key & INDEX_MASK;
            team.sync();
            NOT_UNROLLED for (i64 i : team.span(0, rows)) {
                f64 passed = x[i] - dense[i * width + partner];
                of_a[i] -= passed, of_b[i] += passed;
                lead[i] = of_a[i] - of_b[i];
                dense[i * width + partner] = x[i];
            }
            if (team.leads()) xs[turn] = ys[partner], ys[partner] = column, square[partner] = own_square;
            team.sync();
            multiply_dense(team, lead, dense, rows, width, ys.count, along);
            swaps++;
        }
        if (!team.leads()) continue;
        team.add(counts, swaps);
        team.add(counts + 1, xs.count);
    }
}
