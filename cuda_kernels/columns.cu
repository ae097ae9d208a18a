// Building one matrix of the engine from another, and multiplying it by a vector.

// Column k of the result, whose offsets are `next_start`, is a copy of column index[k].
KERNEL(take_columns)(Team team, const i64* start, const i32* row, const f64* value, i64 count, const i64* index,
                     const i64* next_start, i32* next_row, f64* next_value) {
    each_piece(team, next_start, 0, count, [&](Piece piece) {
        i64 shift = start[index[piece.segment]] - next_start[piece.segment];
        for (i64 e : team.span(piece.begin, piece.end)) next_row[e] = row[e + shift];
        if (value)
            for (i64 e : team.span(piece.begin, piece.end)) next_value[e] = value[e + shift];
    });
}

// sums[i] += sum_j trunc(x_ij factor[j]), or of x_ij^2 factor[j].
KERNEL(add_columns)(Team team, const i64* start, const i32* row, const f64* value, i64 count, const f64* factor,
                    i64 squared, i64* sums) {
    each_piece(team, start, 0, count, [&](Piece piece) {
        f64 own = factor[piece.segment];
        if (own == 0) return;
        Span entries = team.span(piece.begin, piece.end);
        auto term = [&](f64 x) { return i64((squared ? x * x : x) * own); };
        if (value) {
            for (i64 e : entries) team.add(sums + row[e], term(value[e]));
        } else {
            i64 each = term(ONE);
            for (i64 e : entries) team.add(sums + row[e], each);
        }
    });
}
