// Finding columns that cancel: sketches by which alike columns sort together, and products of candidates.
// Entries count as x = value scale_i. Every sum is of integers, so the order of the entries is moot.

// size[j] = max |x|, square[j] = sum x^2, and projection[j] = |sum x u_i| for hashed u_i in (0, 1).
KERNEL(measure_columns)(Team team, i64 columns, const i64* start, const i32* row, const f64* value,
                        const f64* scale, i64 salt, f64* size, f64* square, f64* projection) {
    for (i64 j : team.jobs(0, columns)) {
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
        if (!team.leads()) continue;
        size[j] = largest;
        square[j] = f64(squares) * 0x1p-30 * largest * largest;
        projection[j] = f64(magnitude(projected)) * largest;
    }
}

// Weighted min-hashes. Each hash draws a u_i in (0, 1) for every row, and picks the entry with the least
// u_i / |x|. The low TAG_BITS of pick[j][h] tell that entry's row, as a hash, and in the last bit its sign.
constexpr int HASHES = 8, TAG_BITS = 20;
KERNEL(hash_columns)(Team team, i64 columns, const i64* start, const i32* row, const f64* value,
                     const f64* scale, i64 salt, i32* pick) {
    u32 factor[HASHES];
    for (int h = 0; h < HASHES; h++) factor[h] = scramble(h, salt) | 1;
    for (i64 j : team.jobs(0, columns)) {
        i32 least[HASHES];
        for (int h = 0; h < HASHES; h++) least[h] = 0x7FFFFFFF;
        for (i64 e : team.span(start[j], start[j + 1])) {
            f64 x = entry_at(value, e) * scale[row[e]];
            u32 hash = scramble(row[e], salt), tag = (hash >> (33 - TAG_BITS) << 1) + (x < 0);
            // The bits of a positive float are about its logarithm, so this takes that of u_i / |x|.
            i32 log_size = i32(bits_of(x) >> 49 & 0x3FFF) - 8 * (1023 - 127);
            i32 handicap = 8 * 127 - lesser(greater(log_size, 0), 8 * 127);
            IN_LANES for (int h = 0; h < HASHES; h++) {
                i32 log_draw = (bits_of(f32(i32(hash * factor[h] >> 1 | 1))) >> 20) - 8 * 127;
                least[h] = lesser(least[h], i32((log_draw + handicap) << TAG_BITS | tag));
            }
        }
        for (int h = 0; h < HASHES; h++) {
            i32 own = i32(-team_max(team, -i64(least[h])));
            if (team.leads()) pick[j * HASHES + h] = own;
        }
    }
}

// In a hashed table, the slot that holds a row, or else a vacant one.
DEVICE i64 slot_or_vacant(Table table, i32 row) {
    i64 slot = home_of(table, row);
    while (table.key[slot] != VACANT && table.key[slot] != row) slot = slot + 1 == table.slots ? 0 : slot + 1;
    return slot;
}

// product[j][k] = 2^60 (x_j . x_l) / (square[j] + square[l]) for l = rival[j][k], or 0 if l is -1 or
// was a rival of j before.
// Column j is spread over a table as in rounds.cu. Without `keys`, each team has its own, with a slot for
// each row, which starts and ends as zeros.
KERNEL(multiply_columns)(Team team, i64 rows, const i64* start, const i32* row, const f64* value, const f64* scale,
                         const f64* square, i64 first, i64 last, i64 rivals, const i32* rival, i32* keys,
                         i64* sums, i64* product) {
    for (i64 j : team.jobs(first, last)) {
        Span entries = team.span(start[j], start[j + 1]);
        Table table{nullptr, sums + team.index() * rows, rows};
        if (keys) clear(team, table = table_of(start + first, rows, j - first, j - first + 1, keys, sums), rows);
        for (i64 e : entries)
            table.sum[slot_of(team, table, rows, row[e])] = bits_of(entry_at(value, e) * scale[row[e]] * scale[row[e]]);
        team.sync();
        for (i64 k = j * rivals; k < (j + 1) * rivals; k++) {
            i64 l = rival[k], sum = 0;
            bool is_new = l >= 0 && square[j] > 0 && square[l] > 0;
            for (i64 earlier = j * rivals; earlier < k; earlier++) is_new &= rival[earlier] != l;
            if (is_new) {
                f64 factor = 0x1p60 / (square[j] + square[l]);
                Span others = team.span(start[l], start[l + 1]);
                auto term = [&](i64 slot, f64 x) { return i64(from_bits(table.sum[slot]) * (x * factor)); };
                if (table.slots < rows) for (i64 e : others) sum += term(slot_or_vacant(table, row[e]), entry_at(value, e));
                else if (value) for (i64 e : others) sum += term(row[e], value[e]);
                else for (i64 e : others) sum += term(row[e], ONE);
            }
            deposit(team, product + k, sum, true);
        }
        team.sync();
        if (!keys)
            for (i64 e : entries) table.sum[row[e]] = 0;
        team.sync();
    }
}
