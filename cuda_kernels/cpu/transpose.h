// The CPU's transpose: a two-pass radix sort, without atomics, whose scattered writes stay in cache.
// A bucket is 2^shift neighbouring positions, with shift <= 16. Entries go to their bucket's stretch
// of the output, and each stretch is then sorted in place.

using u16 = unsigned short;

DEVICE i32 position_of(const i32* position, const i32* column, i64 e, i64 entries) {
    __builtin_prefetch(position + column[lesser(e + 32, entries - 1)]);
    return position[column[e]];
}

// counts[task][bucket] = the entries that this task has for that bucket.
KERNEL(count_buckets)(Team team, i64 rows, const i64* start, const i32* column, const i32* position, i64 shift,
                      i64 buckets, i64* counts) {
    i64 *count = counts + team.index() * buckets, entries = start[rows];
    each_piece(team, start, 0, rows, [&](Piece piece) {
        for (i64 e = piece.begin; e < piece.end; e++) count[position_of(position, column, e, entries) >> shift]++;
    });
}

// cursors[task][bucket] is where those entries go. `within` gets each one's position in its bucket.
KERNEL(fill_buckets)(Team team, i64 rows, const i64* start, const i32* column, const f64* wide, const f32* narrow,
                     const f64* constant, const f64* unit, const f64* grid, const i32* position, i64 shift, i64 buckets,
                     i64* cursors, u16* within, i32* row, f64* value) {
    i64 *cursor = cursors + team.index() * buckets, entries = start[rows];
    each_piece_of_rows(team, start, rows, {wide, narrow, constant}, [&](Piece piece, auto entry) {
        i64 i = piece.segment;
        Scale scale = value ? scale_of(unit[i]) : Scale{};
        for (i64 e = piece.begin; e < piece.end; e++) {
            i32 p = position_of(position, column, e, entries);
            i64 to = cursor[p >> shift]++;
            __builtin_prefetch(within + to + 32, 1);  // too many streams for the hardware to follow
            __builtin_prefetch(row + to + 16, 1);
            within[to] = u16(p & ((1 << shift) - 1));
            row[to] = i32(i);
            if (!value) continue;
            __builtin_prefetch(value + to + 8, 1);
            value[to] = quantize(entry(e), scale, grid[i]);
        }
    });
}

// Bucket b holds entries [indptr[b], indptr[b + 1]). Each task has `capacity` spare entries. `end` starts as
// zeros, and becomes the offset at which each position ends.
KERNEL(sort_buckets)(Team team, i64 columns, i64 shift, i64 buckets, const i64* indptr, const u16* within, i64 capacity,
                     i32* spare_rows, f64* spare_values, i64* end, i32* row, f64* value) {
    i32* spare_row = spare_rows + team.index() * capacity;
    f64* spare_value = value ? spare_values + team.index() * capacity : nullptr;
    for (i64 b : team.jobs(0, buckets)) {
        i64 first = indptr[b], size = indptr[b + 1] - first, *cursor = end + (b << shift);
        const u16* key = within + first;
        for (i64 k = 0; k < size; k++) cursor[key[k]]++;
        for (i64 p = 0, at = first, width = lesser(i64(1) << shift, columns - (b << shift)); p < width; p++)
            at += cursor[p], cursor[p] = at - cursor[p];
        __builtin_memcpy(spare_row, row + first, size * sizeof(i32));
        if (value) __builtin_memcpy(spare_value, value + first, size * sizeof(f64));
        for (i64 k = 0; k < size; k++) {
            i64 to = cursor[key[k]]++;
            row[to] = spare_row[k];
            if (value) value[to] = spare_value[k];
        }
    }
}
