// From the caller's rows to the engine's shuffled columns, by counting sort. The order of the
// entries within a column depends on timing; every sum over them is an integer, so nothing else does.
// The CPU has its own kernels, made for its caches, in cpu/transpose.h.

// length[position[j]] += entries of column j.
KERNEL(count_columns)(Team team, i64 entries, const i32* column, const i32* position, i64* length) {
    for (i64 e : team.items(0, entries)) team.add(length + position[column[e]], 1);
}

// cursor[p] starts as the offset of position p. Without `value`, only the pattern is moved.
KERNEL(place_entries)(Team team, i64 rows, const i64* start, const i32* column, const f64* wide, const f32* narrow,
                      const f64* constant, const f64* unit, const f64* grid, const i32* position, i64* cursor, i32* row,
                      f64* value) {
    each_piece_of_rows(team, start, rows, {wide, narrow, constant}, [&](Piece piece, auto entry) {
        i64 i = piece.segment;
        Scale scale = value ? scale_of(unit[i]) : Scale{};
        for (i64 e : team.span(piece.begin, piece.end)) {
            i64 to = team.add(cursor + position[column[e]], 1);
            row[to] = i32(i);
            if (value) value[to] = quantize(entry(e), scale, grid[i]);
        }
    });
}
