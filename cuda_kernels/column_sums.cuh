// sums[j - first] = the sum over column j's entries of trunc(term(value, sign, fetch(row, sign))), where
// sign is signs[j], or 0 without `signs`. The sums must start at zero. See also cpu/column_sums.h.
template <class Fetch, class Term>
DEVICE void sum_columns(Team team, const i64* start, const i32* row, const f64* value, const i8* signs, i64 first,
                        i64 last, i64* sums, Fetch fetch, Term term) {
    each_piece(team, start, first, last, [&](Piece piece) {
        i8 sign = signs ? signs[piece.segment] : 0;
        i64 sum = 0;
        for (i64 e : team.span(piece.begin, piece.end))
            sum += i64(term(f32(entry_at(value, e)), sign, fetch(row[e], sign)));
        reduce_add(team, sums + piece.segment - first, sum, piece.whole);
    });
}
