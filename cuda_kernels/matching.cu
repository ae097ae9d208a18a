// Finding columns that cancel: sketches by which alike columns sort together, and products of candidates.
// Entries count as x = value scale_i. Every sum is of integers, so the order of the entries is moot.

// size[j] = max |x|, square[j] = sum x^2, and projection[j] = |sum x u_i| for hashed u_i in (0, 1).
KERNEL(measure_columns)(Team team, i64 columns, const i64* start, const i32* row, const f64* value, const f64* scale,
                        i64 salt, f64* size, f64* square, f64* projection) {
    auto length_of = [&](i64 j) { return start[j + 1] - start[j]; };
    team.each_job(0, columns, length_of, [&](Team team, i64 j, i64) {
        Span entries = team.span(start[j], start[j + 1]);
        i64 most = 0, squares = 0, projected = 0;
        for (i64 e : entries) most = greater(most, bits_of(entry_at(value, e) * scale[row[e]]) & 0x7FFFFFFFFFFFFFFF);
        f64 largest = from_bits(team_max(team, most)), inverse = largest > 0x1p-500 ? 1 / largest : 0.0;
        for (i64 e : entries) {
            f64 x = entry_at(value, e) * scale[row[e]] * inverse;
            squares += i32(x * x * 0x1p30);
            projected += i32(x * f64(i32(scramble(row[e], salt) >> 2)));
        }
        squares = team_sum(team, squares), projected = team_sum(team, projected);
        if (!team.leads()) return;
        size[j] = largest;
        square[j] = f64(squares) * 0x1p-30 * largest * largest;
        projection[j] = f64(magnitude(projected)) * largest;
    });
}

// Weighted min-hashes. Each hash draws a u_i in (0, 1) for every row, and picks the entry with the least
// u_i / |x|. The low TAG_BITS of pick[j][h] tell that entry's row, as a hash, and in the last bit its sign.
constexpr int HASHES = 8, TAG_BITS = 20;
KERNEL(hash_columns)(Team team, i64 columns, const i64* start, const i32* row, const f64* value, const f64* scale,
                     i64 salt, i32* pick) {
    u32 factor[HASHES];
    for (int h = 0; h < HASHES; h++) factor[h] = scramble(h, salt) | 1;
    auto length_of = [&](i64 j) { return start[j + 1] - start[j]; };
    team.each_job(0, columns, length_of, [&](Team team, i64 j, i64) {
        i32 least[HASHES];
        for (int h = 0; h < HASHES; h++) least[h] = 0x7FFFFFFF;
        for (i64 e : team.span(start[j], start[j + 1])) {
            f64 x = entry_at(value, e) * scale[row[e]];
            u32 hash = scramble(row[e], salt), tag = (hash >> (33 - TAG_BITS) << 1) + (x < 0);
            // The bits of a positive float are about its logarithm, so this takes that of u_i / |x|.
            i32 log_size = i32(bits_of(x) >> 49 & 0x3FFF) - 8 * (1023 - 127);
            i32 handicap = 8 * 127 - lesser(greater(log_size, 0), 8 * 127);
            FOR_LANES (int h = 0; h < HASHES; h++) {
                i32 log_draw = (bits_of(f32(i32(hash * factor[h] >> 1 | 1))) >> 20) - 8 * 127;
                least[h] = lesser(least[h], i32((log_draw + handicap) << TAG_BITS | tag));
            }
        }
        for (int h = 0; h < HASHES; h++) {
            i32 own = i32(-team_max(team, -i64(least[h])));
            if (team.leads()) pick[j * HASHES + h] = own;
        }
    });
}

// The word by which column j is sorted: its leading min-hash, a few bits of each refining one, and j.
// A hash's last bit is a sign. That is taken relative to the leading one, so that -a sorts beside a.
KERNEL(form_keys)(Team team, i64 columns, const i32* __restrict__ pick, i64 first_hash, i64 hashes, i64 leading_bits,
                  i64 refining_bits, i64 index_bits, i64* __restrict__ keys) {
    for (i64 j : team.items(0, columns)) {
        const i32* own = pick + j * HASHES;
        i64 leading = own[first_hash % HASHES] & ((1 << TAG_BITS) - 1), key = leading >> (TAG_BITS - leading_bits);
        for (i64 h = first_hash + 1; h < first_hash + hashes; h++) {
            i64 relative = own[h % HASHES] ^ (leading & 1);
            key = key << refining_bits | (relative & ((1 << refining_bits) - 1));
        }
        keys[j] = key << index_bits | j;
    }
}

// product[j][k] = 2^60 (x_j . x_l) / (square[j] + square[l]) for l = candidate[j][k], or 0 if l is -1 or
// was a candidate of j before.
// Column j is scattered into a table as in rounds.cu. Without `keys`, each team has its own, with a slot for
// each row, which starts and ends as zeros.
KERNEL(multiply_columns)(Team team, i64 rows, const i64* start, const i32* row, const f64* value, const f64* scale,
                         const f64* square, i64 first, i64 last, i64 candidates, const i32* candidate, i32* keys,
                         i64* sums, i64* product) {
    auto longest_of = [&](i64 j) {
        i64 longest = start[j + 1] - start[j];
        for (i64 k = j * candidates; k < (j + 1) * candidates; k++)
            if (i64 l = candidate[k]; l >= 0) longest = greater(longest, start[l + 1] - start[l]);
        return longest;
    };
    team.each_job(first, last, longest_of, [&](Team team, i64 j, i64 seat) {
        Span entries = team.span(start[j], start[j + 1]);
        Table table{nullptr, sums + seat * rows, rows};
        if (keys) clear(team, table = table_of(start + first, rows, j - first, j - first + 1, keys, sums), rows);
        for (i64 e : entries)
            table.sum[slot_of(team, table, rows, row[e])] = bits_of(entry_at(value, e) * scale[row[e]] * scale[row[e]]);
        team.sync();
        for (i64 k = j * candidates; k < (j + 1) * candidates; k++) {
            i64 l = candidate[k], sum = 0;
            bool is_new = l >= 0 && square[j] > 0 && square[l] > 0;
            for (i64 earlier = j * candidates; earlier < k; earlier++) is_new &= candidate[earlier] != l;
            if (is_new) {
                f64 factor = 0x1p60 / (square[j] + square[l]);
                Span others = team.span(start[l], start[l + 1]);
                auto term = [&](i64 slot, f64 x) { return i64(from_bits(table.sum[slot]) * (x * factor)); };
                if (table.slots < rows)
                    for (i64 e : others) sum += term(slot_or_vacant(table, row[e]), entry_at(value, e));
                else if (value)
                    for (i64 e : others) sum += term(row[e], value[e]);
                else
                    for (i64 e : others) sum += term(row[e], ONE);
            }
            reduce_add(team, product + k, sum, true);
        }
        team.sync();
        if (!keys)
            for (i64 e : entries) table.sum[row[e]] = 0;
        team.sync();
    });
}

// Handshakes. Pair p is column p / candidates with candidate[p]. Its score is 2 |a . b| / (|a|^2 + |b|^2): the share of
// its variance that cancels.

// A pair may leave this many times the squared norm that the best pair of one of its columns would.
constexpr f64 WORST_PARTNER = 1.5;
// Pairs are ranked by what they leave, to this many bits of its mantissa. A hash decides the rest; otherwise
// a chain of ever better pairs would match only one pair in each handshake. The last bits are the pair's index.
constexpr int RANK_BITS = 3, NOISE_BITS = 11, INDEX_BITS = 34, ROUND_SHIFT = 60;
constexpr i64 LARGEST = 0x7FFFFFFFFFFFFFFF;

// rank[p] = LARGEST less the bits of the squared norm that the pair leaves, or 0 if it is not allowed.
// best[j], which starts at zero, becomes the highest of those among column j's pairs.
KERNEL(weigh_pairs)(Team team, i64 columns, i64 candidates, const i32* candidate, const i64* product, const f64* square,
                    i64 least_product, const i8* signs, const i64* classes, i64* rank, i64* best) {
    for (i64 j : team.items(0, columns))
        for (i64 p = j * candidates; p < (j + 1) * candidates; p++) {
            i64 l = candidate[p], parity = product[p] > 0 ? -1 : 1;
            rank[p] = 0;
            if (magnitude(product[p]) < least_product || l == j) continue;
            if (signs && signs[j] * signs[l] != parity) continue;
            if (classes && (classes[j] != classes[l] || parity > 0)) continue;
            f64 left = (square[j] + square[l]) * greater(1 - f64(magnitude(product[p])) * 0x1p-59, 0.0);
            rank[p] = LARGEST - bits_of(left);
            team.raise(best + j, rank[p]);
            team.raise(best + l, rank[p]);
        }
}

// Make the ranks distinct, or 0 for a pair that is far from the best of both its columns. A column that loses
// its best partners waits for the next level, where its candidates are better.
KERNEL(rank_pairs)(Team team, i64 columns, i64 candidates, const i32* candidate, const i64* best, i64 salt, i64* rank) {
    for (i64 j : team.items(0, columns))
        for (i64 p = j * candidates; p < (j + 1) * candidates; p++) {
            if (!rank[p]) continue;
            f64 left = from_bits(LARGEST - rank[p]), least = from_bits(LARGEST - lesser(best[j], best[candidate[p]]));
            i64 coarse = (rank[p] >> (52 - RANK_BITS)) + 1, noise = scramble(p, salt) >> (32 - NOISE_BITS);
            rank[p] = left <= WORST_PARTNER * least ? (coarse << NOISE_BITS | noise) << INDEX_BITS | p : 0;
        }
}

// best[j] = the highest rank among the pairs of column j that are still open, above which stands the round.
KERNEL(bid_for_pairs)(Team team, i64 columns, i64 candidates, const i32* candidate, const i64* rank, const i64* pair,
                      i64 round, i64* best) {
    for (i64 j : team.items(0, columns))
        for (i64 p = j * candidates; pair[j] < 0 && p < (j + 1) * candidates; p++) {
            if (!rank[p] || pair[candidate[p]] >= 0) continue;
            team.raise(best + j, round << ROUND_SHIFT | rank[p]);
            team.raise(best + candidate[p], round << ROUND_SHIFT | rank[p]);
        }
}

// A pair wins if it is the best of both its columns.
KERNEL(accept_pairs)(Team team, i64 columns, i64 candidates, const i32* candidate, const i64* best, i64 round,
                     i64* pair) {
    for (i64 j : team.items(0, columns)) {
        if (!best[j] || best[j] >> ROUND_SHIFT != round) continue;
        i64 p = best[j] & ((i64(1) << INDEX_BITS) - 1);
        if (best[p / candidates] == best[candidate[p]]) pair[j] = p;
    }
}
