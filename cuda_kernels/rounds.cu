// One MWU round of the paper's bootstrap: fix the relative signs inside many parts at once, against
// frozen weights, and turn each part into one column. Part p holds columns [indptr[p], indptr[p + 1]).

// A part's partial row sums: an open-addressed table in scratch space, with two slots for each of
// the part's entries, or one for each row if that is fewer.
struct Table {
    i32* key;
    i64* sum;
    i64 slots;
};
constexpr i32 VACANT = -1;

DEVICE Table table_of(const i64* start, i64 rows, i64 first, i64 last, i32* keys, i64* sums) {
    i64 offset = 2 * (start[first] - start[0]);
    return {keys + offset, sums + offset, lesser(2 * (start[last] - start[first]), rows)};
}

DEVICE void clear(Team team, Table table, i64 rows) {
    for (i64 slot : team.span(0, table.slots)) {
        table.key[slot] = table.slots == rows ? i32(slot) : VACANT;
        table.sum[slot] = 0;
    }
    team.sync();
}

DEVICE i64 home_of(Table table, i32 row) { return i64(u64(u32(row) * 0x9E3779B1u) * table.slots >> 32); }

// The row's slot, which it is given if it has none.
DEVICE i64 slot_of(Team team, Table table, i64 rows, i32 row) {
    if (table.slots == rows) return row;
    for (i64 slot = home_of(table, row);;) {
        i32 found = team.replace_own(table.key + slot, VACANT, row);
        if (found == VACANT || found == row) return slot;
        if (++slot == table.slots) slot = 0;
    }
}

// In a hashed table, the slot that holds a row, or else a vacant one.
DEVICE i64 slot_or_vacant(Table table, i32 row) {
    i64 slot = home_of(table, row);
    while (table.key[slot] != VACANT && table.key[slot] != row) slot = slot + 1 == table.slots ? 0 : slot + 1;
    return slot;
}

DEVICE i64 usual_length(const i64* start, i64 first, i64 last) {
    i64 entries = start[last] - start[first];
    return last - first > 1 ? i64(f32(entries) / f32(last - first)) : entries;
}

// Conditional expectations within each part: column x joins the partial sum p with the sign opposite
// to sum_i W_i clip(p_i) clip(x_i). A tie goes to the scrambled place of the column in its round, where
// `earlier` columns come before these. Without `weight`, the signs are given. length[part] becomes the
// number of rows whose sum is not zero.
KERNEL(merge_parts)(Team team, i64 rows, const i64* start, const i32* row, const f64* value, i64 parts,
                    const i64* indptr, const f32* rate, const f32* weight, i64 salt, i64 earlier, i32* keys, i64* sums,
                    i8* signs, i64* length) {
    auto usual_in = [&](i64 part) { return usual_length(start, indptr[part], indptr[part + 1]); };
    team.each_job(0, parts, usual_in, [&](Team team, i64 part, i64) {
        Table table = table_of(start, rows, indptr[part], indptr[part + 1], keys, sums);
        clear(team, table, rows);
        for (i64 j = indptr[part]; j < indptr[part + 1]; j++) {
            Span entries = team.span(start[j], start[j + 1]);
            i64 gradient = 0;
            if (weight && j > indptr[part])
                for (i64 e : entries) {
                    i32 i = row[e];
                    f32 partial = f32(table.sum[slot_of(team, table, rows, i)]), x = f32(entry_at(value, e));
                    gradient += i64(weight[i] * clip(partial * rate[i], 1.0f) * clip(x * rate[i], 1.0f));
                }
            bool tie_break = i32(scramble(earlier + j, salt)) >= 0;
            i64 sign = !weight ? signs[j] : team_sum(team, gradient) + tie_break > 0 ? -1 : 1;
            for (i64 e : entries) table.sum[slot_of(team, table, rows, row[e])] += sign * i64(entry_at(value, e));
            if (weight && team.leads()) signs[j] = i8(sign);
            team.sync();
        }
        i64 filled = 0;
        for (i64 slot : team.span(0, table.slots)) filled += table.sum[slot] != 0;
        reduce_add(team, length + part, filled, true);
    });
}

// Write each part's table out as column `part` of the next level, counting length[part] down to zero.
KERNEL(emit_parts)(Team team, i64 rows, const i64* start, i64 parts, const i64* indptr, i32* keys, i64* sums,
                   i64* length, const i64* next_start, i32* next_row, f64* next_value) {
    auto usual_in = [&](i64 part) { return usual_length(start, indptr[part], indptr[part + 1]); };
    team.each_job(0, parts, usual_in, [&](Team team, i64 part, i64) {
        Table table = table_of(start, rows, indptr[part], indptr[part + 1], keys, sums);
        for (i64 slot : team.span(0, table.slots)) {
            if (table.sum[slot] == 0) continue;
            i64 to = next_start[part + 1] - team.add_own(length + part, -1);
            next_row[to] = table.key[slot];
            next_value[to] = f64(table.sum[slot]);
        }
    });
}
