// Giving columns their final signs against the potential: a whole batch at once, or one after another.

// gradient[j - first] = sum_i slope_i clip(x_ij), about what Phi would gain from the sign +1.
// |gradient| <= Phi <= 2^60.
KERNEL(sum_gradients)(Team team, const i64* start, const i32* row, const f64* value, const f32* rate,
                      i64 counting, const f32* slope, i64 first, i64 last, i64* gradient) {
    struct Row { f32 slope, rate; };
    if (counting)
        sum_columns(team, start, row, nullptr, nullptr, first, last, gradient, [&](i64 i, i8) { return slope[i]; },
                    [](f32, i8, f32 own) { return own; });
    else
        sum_columns(team, start, row, value, nullptr, first, last, gradient,
                    [&](i64 i, i8) { return Row{slope[i], rate[i]}; },
                    [](f32 x, i8, const Row& own) { return own.slope * clip(x * own.rate, 1.0f); });
}

// Each column takes the sign opposite to its gradient, moved by up to `dither` either way; a tie goes to
// the scrambled index. Adds the first-order change in Phi to total[2:4], and clears `gradient`.
KERNEL(choose_signs)(Team team, i64 first, i64 last, f32 dither, i64 salt, i64* __restrict__ gradient,
                     i8* __restrict__ signs, i64* total) {
    Wide predicted{};
    for (i64 j : team.items(first, last)) {
        i32 noise = i32(scramble(j, salt));
        i64 own = gradient[j - first], moved = own + i64(f32(noise) * 0x1p-31f * dither);
        bool down = moved + (noise >= 0) > 0;
        signs[j] = down ? -1 : 1;
        grow(predicted, down ? -own : own);
        gradient[j - first] = 0;
    }
    deposit(team, total + 2, predicted);
}

// exp(risk + p) / 2 and exp(risk - p) / 2: their sum is W.
struct Tails { f64 up, down; };
DEVICE Tails tails_of(i64 sum, i64 risk, f32 rate, f64 units) {
    f64 p = real(sum) * rate, r = real(risk) * RISK_UNIT, half = 0.5 * units;
    return {exponential(r + p) * half, exponential(r - p) * half};
}

// A weight this large already fails the guard, whose ceiling is 2^60.
DEVICE i64 weight_of(Tails tails) { return whole(lesser(tails.up + tails.down, 0x1p62)); }

// Raghavan's method, for one team: each column in turn takes the sign with the smaller Phi (+1 on a
// tie). This is the only unguarded step, so it compares the two potentials themselves, in float64.
// With `importance`, the potential also holds sum_i importance_i sum_i^2.
KERNEL(sign_in_turn)(Team team, const i64* start, const i32* row, const f64* value, const f32* rate, i64 counting,
                     const f64* importance, f64 units, i64 first, i64 last, i64* state, i8* signs) {
    auto own_risk = [&](i64 e) { return risk_of(f32(entry_at(value, e)) * rate[row[e]]); };
    for (i64 j = first; j < last; j++) {
        Span entries = team.span(start[j], start[j + 1]);
        i64 excess = 0;  // of Phi under +1 over Phi under -1
        for (i64 e : entries) {
            i64 i = row[e], sum = state[2 * i], entry = i64(entry_at(value, e));
            i64 risk = counting ? i64(f64(state[2 * i + 1] - 1) * unrounded_risk_of(f32(ONE) * rate[i]))
                                : state[2 * i + 1] - own_risk(e);
            excess += weight_of(tails_of(sum + entry, risk, rate[i], units)) -
                      weight_of(tails_of(sum - entry, risk, rate[i], units));
            if (importance) excess += i64(importance[i] * f64(sum) * (4.0 * f64(entry)));
        }
        i64 sign = team_sum(team, excess) > 0 ? -1 : 1;
        for (i64 e : entries) {
            i64 i = row[e];
            state[2 * i] += sign * i64(entry_at(value, e));
            state[2 * i + 1] -= counting ? 1 : own_risk(e);
        }
        if (team.leads()) signs[j] = i8(sign);
        team.sync();
    }
}
