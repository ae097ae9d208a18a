// One MWU round of the paper's bootstrap: fix the relative signs inside many parts at once, against
// frozen weights, and turn each part into one column. Part p holds columns [p size, (p + 1) size).

// A part's partial row sums: an open-addressed table in scratch space, with two slots for each of
// the part's entries, or one for each row if that is fewer.
struct Table { i32* key; i64* sum; i64 slots, first, last; };
constexpr i32 VACANT = -1;

DEVICE Table table_of(const i64* start, i64 rows, i64 columns, i64 size, i64 first_part, i64 part,
                      i32* keys, i64* sums) {
    i64 first = part * size, last = lesser(first + size, columns);
    i64 offset = 2 * (start[first] - start[first_part * size]);
    return {keys + offset, sums + offset, lesser(2 * (start[last] - start[first]), rows), first, last};
}

DEVICE i64 slot_of(Team team, Table table, i64 rows, i32 row) {
    if (table.slots == rows) return row;
    for (i64 slot = i64(u64(u32(row) * 0x9E3779B1u) * table.slots >> 32);;) {
        i32 found = team.replace_own(table.key + slot, VACANT, row);
        if (found == VACANT || found == row) return slot;
        if (++slot == table.slots) slot = 0;
    }
}

// Conditional expectations within each part: column x joins the partial sum p with the sign opposite
// to sum_i W_i clip(p_i) clip(x_i); a tie goes to the scrambled index. Without `weight`, the signs
// are given. length[part] becomes the number of rows whose sum is not zero.
KERNEL(merge_parts)(Team team, i64 rows, i64 columns, const i64* start, const i32* row, const f32* value,
                    const f32* rate, const f32* weight, i64 size, i64 first_part, i64 last_part, i64 salt,
                    i32* keys, i64* sums, i8* signs, i64* length) {
    for (i64 part : team.jobs(first_part, last_part)) {
        Table table = table_of(start, rows, columns, size, first_part, part, keys, sums);
        for (i64 slot : team.span(0, table.slots)) {
            table.key[slot] = table.slots == rows ? i32(slot) : VACANT;
            table.sum[slot] = 0;
        }
        team.sync();
        for (i64 j = table.first; j < table.last; j++) {
            Span entries = team.span(start[j], start[j + 1]);
            i64 pull = 0;
            if (weight && j > table.first)
                for (i64 e : entries) {
                    i32 i = row[e];
                    f32 partial = f32(table.sum[slot_of(team, table, rows, i)]), x = value ? value[e] : 1.0f;
                    pull += i64(weight[i] * clip(partial * rate[i], 1.0f) * clip(x * rate[i], 1.0f));
                }
            i64 sign = !weight ? signs[j] : team_sum(team, pull) + (i32(scramble(j, salt)) >= 0) > 0 ? -1 : 1;
            for (i64 e : entries) table.sum[slot_of(team, table, rows, row[e])] += value ? sign * i64(value[e]) : sign;
            if (weight && team.leads()) signs[j] = i8(sign);
            team.sync();
        }
        i64 filled = 0;
        for (i64 slot : team.span(0, table.slots)) filled += table.sum[slot] != 0;
        deposit(team, length + part, filled, true);
    }
}

// Write each part's table out as column `part` of the next level, counting length[part] down to zero.
KERNEL(emit_parts)(Team team, i64 rows, i64 columns, const i64* start, i64 size, i64 first_part,
                   i64 last_part, i32* keys, i64* sums, i64* length, const i64* next_start, i32* next_row,
                   f32* next_value) {
    for (i64 part : team.jobs(first_part, last_part)) {
        Table table = table_of(start, rows, columns, size, first_part, part, keys, sums);
        for (i64 slot : team.span(0, table.slots)) {
            if (table.sum[slot] == 0) continue;
            i64 to = next_start[part + 1] - team.add_own(length + part, -1);
            next_row[to] = table.key[slot];
            next_value[to] = f32(table.sum[slot]);
        }
    }
}

// Back up one level: a column's sign is its sign within its part, times the part's.
KERNEL(expand_signs)(Team team, i64 columns, i64 size, const i8* of_parts, i8* signs) {
    for (i64 j : team.items(0, columns)) signs[j] *= of_parts[u32(j) / u32(size)];
}
