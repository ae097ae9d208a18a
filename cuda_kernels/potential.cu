// The potential Phi = sum_i W_i, with W_i = cosh(rate_i sum_i) exp(risk_i). sum_i covers the signed
// columns and risk_i the unsigned ones.
//
// state[2i] is sum_i. state[2i + 1] is risk_i in RISK_UNITs or, when `counting` in a matrix of ones,
// the number of unsigned entries. Weights are integers, with `units` of them to one of Phi.

// exp(risk + p) / 2 and exp(risk - p) / 2: their sum is W, and their difference W tanh p.
struct Tails { f64 up, down; };
DEVICE Tails tails_of(i64 sum, i64 risk, f32 rate, f64 units) {
    f64 p = real(sum) * rate, r = real(risk) * RISK_UNIT, half = 0.5 * units;
    return {exponential(r + p) * half, exponential(r - p) * half};
}

// A weight this large already fails the guard, whose ceiling is 2^60.
DEVICE i64 weight_of(Tails tails) { return whole(lesser(tails.up + tails.down, 0x1p62)); }

// Sign (direction 1) or unsign (-1) columns [first, last). Without `signs`, only their risk moves.
KERNEL(move_columns)(Team team, const i64* start, const i32* row, const f64* value, const f32* rate,
                     i64 counting, const i8* signs, i64 first, i64 last, i64 direction, i64* state) {
    each_piece(team, start, first, last, [&](Piece piece) {
        i64 sign = signs ? direction * signs[piece.segment] : 0;
        for (i64 e : team.span(piece.begin, piece.end)) {
            i64 i = row[e];
            if (signs) team.add(state + 2 * i, sign * (value ? i64(value[e]) : i64(ONE)));
            team.add(state + 2 * i + 1, -direction * (counting ? 1 : risk_of(f32(entry_at(value, e)) * rate[i])));
        }
    });
}

template <bool counting>
DEVICE void reweigh(i64 i, const i64* state, const f32* rate, f64 units, i64* weight, f32* slope, Wide& change) {
    f32 x = f32(ONE) * rate[i];
    i64 risk = counting ? state[2 * i + 1] * risk_of<true>(x) : state[2 * i + 1];
    Tails tails = tails_of(state[2 * i], risk, rate[i], units);
    i64 now = weight_of(tails);
    grow(change, now - weight[i]);
    weight[i] = now;
    slope[i] = f32(clip(tails.up - tails.down, 0x1p62)) * (counting ? lesser(x, 1.0f) : 1.0f);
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
