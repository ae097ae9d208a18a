// Building one matrix of the engine from another, and multiplying it by a vector.

// Column k of the result, whose offsets are `next_start`, is a copy of column index[k]. An empty column
// of the result may have any index.
KERNEL(take_columns)(Team team, const i64* start, const i32* row, const f32* value, i64 count, const i64* index,
                     const i64* next_start, i32* next_row, f32* next_value) {
    each_piece(team, next_start, 0, count, [&](Piece piece) {
        if (piece.begin == piece.end) return;
        i64 shift = start[index[piece.segment]] - next_start[piece.segment];
        for (i64 e : team.span(piece.begin, piece.end)) next_row[e] = row[e + shift];
        if (value)
            for (i64 e : team.span(piece.begin, piece.end)) next_value[e] = value[e + shift];
    });
}

// sums[i] += sum_j trunc(x_ij factor[j]), or of x_ij^2 factor[j].
KERNEL(add_columns)(Team team, const i64* start, const i32* row, const f32* value, i64 count, const f64* factor,
                    i64 squared, i64* sums) {
    each_piece(team, start, 0, count, [&](Piece piece) {
        f64 own = factor[piece.segment];
        if (own == 0) return;
        for (i64 e : team.span(piece.begin, piece.end)) {
            f64 x = value ? value[e] : 1.0f;
            team.add(sums + row[e], i64((squared ? x * x : x) * own));
        }
    });
}
