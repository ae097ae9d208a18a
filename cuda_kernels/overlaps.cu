// What the relative signs of pairs of columns do to the potential. Pair p is the columns 2p and 2p + 1, and its
// *overlaps* are the rows in which both have an entry.
//
// With the scaled entries a and b, the sign y multiplies such a row's weight by 1 + y t, where t = tanh a tanh b. Two
// large entries would round t to 1, and lose what is left of the weight when they cancel. So an overlap is stored as
// its *odds* z = t / (1 - |t|), and 1 + y t = (1 + |z| + y z) / (1 + |z|).

DEVICE f64 odds_of(f64 a, f64 b) {
    f64 decay_a = exponential(-2 * magnitude(a)), decay_b = exponential(-2 * magnitude(b));
    f64 size = (1 - decay_a) * (1 - decay_b) / (2 * (decay_a + decay_b));
    return (a < 0) == (b < 0) ? size : -size;
}

// Write pair p's overlaps from cursor[2p + 1] on, and advance that. The first column is put into a table as in
// rounds.cu, where the second looks its rows up. There a stored zero looks like no entry, and its odds would be 0.
KERNEL(find_overlaps)(Team team, i64 rows, const i64* start, const i32* row, const f64* value, i64 pairs,
                      const f32* rate, i32* keys, i64* sums, i64* cursor, i32* next_row, f64* odds) {
    auto usual_in = [&](i64 pair) { return usual_length(start, 2 * pair, 2 * pair + 2); };
    team.each_job(0, pairs, usual_in, [&](Team team, i64 pair, i64) {
        i64 first = 2 * pair, second = first + 1;
        Table table = table_of(start, rows, first, second, keys, sums);
        if (!table.slots) return;
        clear(team, table, rows);
        for (i64 e : team.span(start[first], start[second]))
            table.sum[slot_of(team, table, rows, row[e])] = i64(entry_at(value, e));
        team.sync();
        for (i64 e : team.span(start[second], start[second + 1])) {
            i32 i = row[e];
            i64 partner = table.sum[table.slots == rows ? i : slot_or_vacant(table, i)];
            if (!partner) continue;
            i64 to = team.add_own(cursor + second, 1);
            next_row[to] = i;
            odds[to] = odds_of(f64(partner) * rate[i], entry_at(value, e) * rate[i]);
        }
    });
}

// 1 + |z| + y z, without cancellation.
DEVICE f64 tilted(f64 z, f64 y) { return 1 + magnitude(z) * (1 + (z < 0 ? -y : y)); }

// Each overlap's ln(1 + y t), in RISK_UNITs, where y is its pair's position.
KERNEL(weigh_overlaps)(Team team, const i64* start, const f64* __restrict__ odds, i64 pairs, const f64* position,
                       f64* __restrict__ next_value) {
    each_piece(team, start, 0, pairs, [&](Piece piece) {
        f64 y = position[piece.segment];
        for (i64 e : team.span(piece.begin, piece.end))
            next_value[e] = logarithm(tilted(odds[e], y) / tilted(odds[e], 0)) * (1 / RISK_UNIT);
    });
}

// Each overlap's u = (1 - |y|) t / (1 + y t), in whole SLOPE_UNITs. A row's |u| add up to less than 2^6.
constexpr f64 SLOPE_UNIT = 0x1p-46;
KERNEL(slope_overlaps)(Team team, const i64* start, const f64* __restrict__ odds, i64 pairs, const f64* position,
                       f64* __restrict__ next_value) {
    each_piece(team, start, 0, pairs, [&](Piece piece) {
        f64 y = position[piece.segment], reach = (1 - magnitude(y)) * (1 / SLOPE_UNIT);
        for (i64 e : team.span(piece.begin, piece.end))
            next_value[e] = real(whole(reach * odds[e] / tilted(odds[e], y)));
    });
}
