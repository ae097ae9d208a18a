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

// Sort the entries into buckets: 2s for slice s of the rows and a column with the sign +1, and 2s + 1 for -1.
// Each entry advances its bucket's cursor. Without `next_row`, that only counts them.
KERNEL(bucket_entries)(Team team, const i64* start, const i32* row, const f64* value, const i8* signs, i64 count,
                       i64 slice_rows, i64* cursor, i32* next_row, f64* next_value) {
    each_piece(team, start, 0, count, [&](Piece piece) {
        i64* own = cursor + (signs[piece.segment] < 0);
        for (i64 e : team.span(piece.begin, piece.end)) {
            u32 slice = u32(row[e]) / u32(slice_rows);
            i64 at = team.add(own + 2 * i64(slice), 1);
            if (next_row) next_row[at] = row[e] - i32(slice * u32(slice_rows));
            if (next_value) next_value[at] = value[e];
        }
    });
}

// sums[i] += sum_j trunc(x_ij factor[j]), or of x_ij^2 factor[j]. If there are several `copies` of the sums,
// each team has its own.
KERNEL(add_columns)(Team team, i64 rows, const i64* start, const i32* row, const f64* value, i64 count,
                    const f64* factor, i64 squared, i64 copies, i64* sums) {
    auto scatter = [&](auto add) {
        each_piece(team, start, 0, count, [&](Piece piece) {
            f64 own = factor[piece.segment];
            if (own == 0) return;
            Span entries = team.span(piece.begin, piece.end);
            auto term = [&](f64 x) { return i64((squared ? x * x : x) * own); };
            if (value) {
                for (i64 e : entries) add(row[e], term(value[e]));
            } else {
                i64 each = term(ONE);
                for (i64 e : entries) add(row[e], each);
            }
        });
    };
    if (copies == team.count())
        scatter([&, own = sums + team.index() * rows](i64 i, i64 x) { team.add_own(own + i, x); });
    else team.scatter(sums, rows, scatter);
}

// sums[j] = sum_i trunc(factor[i] x_ij), or of factor[i] x_ij^2, in float32. Terms are clipped to 2^50.
// In a matrix of ones, `factor` holds those terms.
KERNEL(add_rows)(Team team, const i64* start, const i32* row, const f64* value, i64 count, const f32* factor,
                 i64 squared, i64* sums) {
    auto fetch = [&](i64 i, i8) { return factor[i]; };
    if (value)
        sum_columns(team, start, row, value, nullptr, 0, count, sums, fetch,
                    [&](f32 x, i8, f32 own) { return clip(own * x * (squared ? x : 1.0f), 0x1p50f); });
    else sum_columns(team, start, row, nullptr, nullptr, 0, count, sums, fetch, [](f32, i8, f32 own) { return own; });
}
