// The potential Phi = sum_i W_i, with W_i = cosh(rate_i sum_i) exp(risk_i), and the steps that give
// columns their final signs. sum_i covers the signed columns and risk_i the unsigned ones.
//
// state[2i] is sum_i. state[2i + 1] is risk_i in RISK_UNITs or, in a matrix of ones (no `value`),
// the number of unsigned entries. Weights are integers, `scale` to one unit of Phi.

// exp(risk + p) / 2 and exp(risk - p) / 2: their sum is W, and their difference W tanh p.
struct Tails { f64 up, down; };
DEVICE Tails tails_of(i64 sum, i64 risk, f32 rate, f64 scale) {
    f64 p = real(sum) * rate, r = real(risk) * RISK_UNIT, half = 0.5 * scale;
    return {exponential(r + p) * half, exponential(r - p) * half};
}

// A weight this large already fails the guard, whose ceiling is 2^60.
DEVICE i64 weight_of(Tails tails) { return whole(lesser(tails.up + tails.down, 0x1p62)); }

// Sign (direction 1) or unsign (-1) columns [first, last). Without `signs`, only their risk moves.
KERNEL(move_columns)(Team team, const i64* start, const i32* row, const f32* value, const f32* rate,
                     const i8* signs, i64 first, i64 last, i64 direction, i64* state) {
    each_piece(team, start, first, last, [&](Piece piece) {
        i64 sign = signs ? direction * signs[piece.segment] : 0;
        for (i64 e : team.span(piece.begin, piece.end)) {
            i64 i = row[e];
            if (signs) team.add(state + 2 * i, value ? sign * i64(value[e]) : sign);
            team.add(state + 2 * i + 1, value ? -direction * risk_of(value[e] * rate[i]) : -direction);
        }
    });
}

template <bool ones>
DEVICE void reweigh(i64 i, const i64* state, const f32* rate, f64 scale, i64* weight, f32* lean, Wide& change) {
    i64 risk = ones ? state[2 * i + 1] * risk_of<true>(rate[i]) : state[2 * i + 1];
    Tails tails = tails_of(state[2 * i], risk, rate[i], scale);
    i64 now = weight_of(tails);
    grow(change, now - weight[i]);
    weight[i] = now;
    lean[i] = f32(clip(tails.up - tails.down, 0x1p62)) * (ones ? lesser(rate[i], 1.0f) : 1.0f);
}

// Bring weight and lean (W tanh p) up to date, and add the change in Phi to `total`.
// In a matrix of ones, lean also carries the factor that all entries of the row share.
KERNEL(reweigh_all)(Team team, i64 rows, i64 ones, const i64* __restrict__ state, const f32* __restrict__ rate,
                    f64 scale, i64* __restrict__ weight, f32* __restrict__ lean, i64* total) {
    Wide change{};
    if (ones) for (i64 i : team.items(0, rows)) reweigh<true>(i, state, rate, scale, weight, lean, change);
    else for (i64 i : team.items(0, rows)) reweigh<false>(i, state, rate, scale, weight, lean, change);
    deposit(team, total, change);
}

// The same, for the rows of columns [first, last) alone. `stamp` must be new to `mark`.
KERNEL(reweigh_touched)(Team team, const i64* start, const i32* row, i64 first, i64 last, i32* mark,
                        i64 stamp, i64 ones, const i64* state, const f32* rate, f64 scale, i64* weight,
                        f32* lean, i64* total) {
    Wide change{};
    for (i64 e : team.items(start[first], start[last])) {
        i64 i = row[e];
        if (team.exchange(mark + i, i32(stamp)) == i32(stamp)) continue;
        if (ones) reweigh<true>(i, state, rate, scale, weight, lean, change);
        else reweigh<false>(i, state, rate, scale, weight, lean, change);
    }
    deposit(team, total, change);
}

// pull[j - first] = sum_i lean_i clip(x_ij), about what Phi would gain from the sign +1.
// |pull| <= Phi <= 2^60.
KERNEL(pull_columns)(Team team, const i64* start, const i32* row, const f32* value, const f32* rate,
                     const f32* lean, i64 first, i64 last, i64* pull) {
    struct Row { f32 lean, rate; };
    if (value)
        sum_columns(team, start, row, value, nullptr, first, last, pull,
                    [&](i64 i, i8) { return Row{lean[i], rate[i]}; },
                    [](f32 x, i8, const Row& own) { return own.lean * clip(x * own.rate, 1.0f); });
    else
        sum_columns(team, start, row, value, nullptr, first, last, pull, [&](i64 i, i8) { return lean[i]; },
                    [](f32, i8, f32 own) { return own; });
}

// Each column takes the sign opposite to its pull, moved by up to `dither` either way; a tie goes to
// the scrambled index. Adds the first-order change in Phi to total[2:4], and clears `pull`.
KERNEL(choose_signs)(Team team, i64 first, i64 last, f32 dither, i64 salt, i64* __restrict__ pull,
                     i8* __restrict__ signs, i64* total) {
    Wide predicted{};
    for (i64 j : team.items(first, last)) {
        i32 noise = i32(scramble(j, salt));
        i64 own = pull[j - first], moved = own + i64(f32(noise) * 0x1p-31f * dither);
        bool down = moved + (noise >= 0) > 0;
        signs[j] = down ? -1 : 1;
        grow(predicted, down ? -own : own);
        pull[j - first] = 0;
    }
    deposit(team, total + 2, predicted);
}

// Raghavan's method, for one team: each column in turn takes the sign with the smaller Phi (+1 on a
// tie). This is the only unguarded step, so it compares the two potentials themselves, in float64.
// With `stake`, the potential also holds sum_i stake_i sum_i^2.
KERNEL(sign_in_turn)(Team team, const i64* start, const i32* row, const f32* value, const f32* rate,
                     const f64* stake, f64 scale, i64 first, i64 last, i64* state, i8* signs) {
    auto excess = [&](i64 i, i64 entry, i64 risk) {
        return weight_of(tails_of(state[2 * i] + entry, risk, rate[i], scale)) -
               weight_of(tails_of(state[2 * i] - entry, risk, rate[i], scale));
    };
    for (i64 j = first; j < last; j++) {
        Span entries = team.span(start[j], start[j + 1]);
        i64 pull = 0;
        if (value)
            for (i64 e : entries) {
                i64 i = row[e];
                pull += excess(i, i64(value[e]), state[2 * i + 1] - risk_of(value[e] * rate[i]));
            }
        else
            for (i64 e : entries) {
                i64 i = row[e];
                pull += excess(i, 1, (state[2 * i + 1] - 1) * risk_of(rate[i]));
            }
        if (stake)
            for (i64 e : entries) pull += i64(stake[row[e]] * f64(state[2 * i64(row[e])]) * (4.0 * (value ? value[e] : 1.0f)));
        i64 sign = team_sum(team, pull) > 0 ? -1 : 1;
        for (i64 e : entries) {
            i64 i = row[e];
            state[2 * i] += value ? sign * i64(value[e]) : sign;
            state[2 * i + 1] -= value ? risk_of(value[e] * rate[i]) : 1;
        }
        if (team.leads()) signs[j] = i8(sign);
        team.sync();
    }
}
