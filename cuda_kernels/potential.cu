// The potential Phi = sum_i W_i, with W_i = cosh(rate_i sum_i) exp(risk_i). sum_i covers the signed
// columns and risk_i the unsigned ones.
//
// state[2i] is sum_i. state[2i + 1] is risk_i in RISK_UNITs or, when `counting` in a matrix of ones,
// the number of unsigned entries. Weights are integers, with `units` of them to one of Phi.

// Sign (direction 1) or unsign (-1) columns [first, last). Without `signs`, only their risk moves.
KERNEL(move_columns)(Team team, const i64* start, const i32* row, const f64* value, const f32* rate,
                     i64 counting, const i8* signs, i64 first, i64 last, i64 direction, i64* __restrict__ state) {
    team.scatter([&](auto add) {
        auto each_entry = [&](auto move) {
            each_piece(team, start, first, last, [&](Piece piece) {
                i64 sign = signs ? direction * signs[piece.segment] : 0;
                for (i64 e : team.span(piece.begin, piece.end)) move(e, state + 2 * i64(row[e]), sign);
            });
        };
        if (counting)
            each_entry([&](i64, i64* own, i64 sign) { add(own, sign * i64(ONE)), add(own + 1, -direction); });
        else
            each_entry([&](i64 e, i64* own, i64 sign) {
                f64 x = entry_at(value, e);
                if (sign) add(own, sign * i64(x));
                add(own + 1, -direction * risk_of(f32(x) * rate[row[e]]));
            });
    });
}

// The guarded steps need only 16 bits of each weight.
template <bool counting>
DEVICE void reweigh(i64 i, const i64* state, const f32* rate, f64 units, i64* weight, f32* slope, Wide& change) {
    f32 x = f32(ONE) * rate[i], p = f32(real(state[2 * i])) * rate[i], half = f32(0.5 * units);
    f32 risk = f32(real(state[2 * i + 1])) * (counting ? unrounded_risk_of(x) : 1.0f) * f32(RISK_UNIT);
    f32 up = lesser(quick_exponential(risk + p) * half, 0x1p61f), down = lesser(quick_exponential(risk - p) * half, 0x1p61f);
    i64 now = whole(up + down);
    grow(change, now - weight[i]);
    weight[i] = now;
    slope[i] = (up - down) * (counting ? lesser(x, 1.0f) : 1.0f);
}

// Bring each weight and its slope, dW/dp = W tanh p, up to date, and add the change in Phi to `total`.
// When counting, the slope also carries the factor that all entries of the row share.
KERNEL(reweigh_all)(Team team, i64 rows, i64 counting, const i64* __restrict__ state, const f32* __restrict__ rate,
                    f64 units, i64* __restrict__ weight, f32* __restrict__ slope, i64* total) {
    Wide change{};
    if (counting) for (i64 i : team.items(0, rows)) reweigh<true>(i, state, rate, units, weight, slope, change);
    else for (i64 i : team.items(0, rows)) reweigh<false>(i, state, rate, units, weight, slope, change);
    deposit(team, total, change);
}

// The same, for the rows of columns [first, last) alone. `stamp` must be new to `mark`.
KERNEL(reweigh_touched)(Team team, const i64* start, const i32* row, i64 first, i64 last, i32* mark,
                        i64 stamp, i64 counting, const i64* state, const f32* rate, f64 units, i64* weight,
                        f32* slope, i64* total) {
    Wide change{};
    for (i64 e : team.items(start[first], start[last])) {
        i64 i = row[e];
        if (team.exchange(mark + i, i32(stamp)) == i32(stamp)) continue;
        if (counting) reweigh<true>(i, state, rate, units, weight, slope, change);
        else reweigh<false>(i, state, rate, units, weight, slope, change);
    }
    deposit(team, total, change);
}
