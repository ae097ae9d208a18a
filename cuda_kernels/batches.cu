// Giving columns their final signs against the potential: a whole batch at once, or one after another.

// gradient[j - first] = sum_i slope_i clip(x_ij), about what Phi would gain from the sign +1.
// |gradient| <= Phi <= 2^60.
KERNEL(sum_gradients)(Team team, const i64* start, const i32* row, const f64* value, const f32* rate, i64 counting,
                      const f32* slope, const i64* batch, i64* gradient) {
    const Batch& next = *(const Batch*)batch;
    i64 first = next.first, last = next.last;
    if (first == last || next.direction < 0) return;
    struct Row {
        f32 slope, rate;
    };
    if (counting)
        sum_columns(
            team, start, row, nullptr, nullptr, first, last, gradient, [&](i64 i, i8) { return slope[i]; },
            [](f32, i8, f32 own) { return own; });
    else
        sum_columns(
            team, start, row, value, nullptr, first, last, gradient, [&](i64 i, i8) { return Row{slope[i], rate[i]}; },
            [](f32 x, i8, const Row& own) { return own.slope * clip(x * own.rate, 1.0f); });
}

// Each column takes the sign opposite to its gradient, moved by up to `dither` either way; a tie goes to
// the scrambled index. Adds the first-order change in Phi to total[2:4], and clears `gradient`.
KERNEL(choose_signs)(Team team, const i64* batch, i64* __restrict__ gradient, i8* __restrict__ signs, i64* total) {
    const Batch& next = *(const Batch*)batch;
    i64 first = next.first, last = next.last, salt = next.salt;
    if (first == last || next.direction < 0) return;
    f32 dither = f32(next.dither);
    Wide predicted{};
    for (i64 j : team.items(first, last)) {
        i32 noise = i32(scramble(j, salt));
        i64 own = gradient[j - first], moved = own + i64(f32(noise) * 0x1p-31f * dither);
        bool down = moved + (noise >= 0) > 0;
        signs[j] = down ? -1 : 1;
        grow(predicted, down ? -own : own);
        gradient[j - first] = 0;
    }
    reduce_add(team, total + 2, predicted);
}

// exp(risk + p) / 2 and exp(risk - p) / 2: their sum is W.
struct Tails {
    f64 up, down;
};
DEVICE Tails tails_of(i64 sum, i64 risk, f32 rate, f64 units) {
    f64 p = real(sum) * rate, r = real(risk) * RISK_UNIT, half = 0.5 * units;
    return {exponential(r + p) * half, exponential(r - p) * half};
}

// A weight this large already fails the guard, whose ceiling is 2^60.
DEVICE i64 weight_of(Tails tails) { return whole(lesser(tails.up + tails.down, 0x1p62)); }

// Raghavan's method: each column in turn takes the sign with the smaller Phi (+1 on a tie). This is the only
// unguarded step, so it compares the two potentials themselves, in float64. With `importance`, the potential
// also holds sum_i importance_i sum_i^2.
struct Signing {
    const i32* row;
    const f64* value;
    const f32* rate;
    i64 counting;
    const f64* importance;
    f64 units;
};

DEVICE i64 own_risk(Signing signing, i64 e) {
    return risk_of(f32(entry_at(signing.value, e)) * signing.rate[signing.row[e]]);
}

// These entries' share of what Phi is larger under +1 than under -1.
DEVICE i64 excess_of(Signing signing, Span entries, const i64* state) {
    i64 excess = 0;
    for (i64 e : entries) {
        i64 i = signing.row[e], sum = state[2 * i], entry = i64(entry_at(signing.value, e));
        f32 rate = signing.rate[i];
        i64 risk = signing.counting ? i64(f64(state[2 * i + 1] - 1) * unrounded_risk_of(f32(ONE) * rate))
                                    : state[2 * i + 1] - own_risk(signing, e);
        excess += weight_of(tails_of(sum + entry, risk, rate, signing.units)) -
                  weight_of(tails_of(sum - entry, risk, rate, signing.units));
        if (signing.importance) excess += i64(signing.importance[i] * f64(sum) * (4.0 * f64(entry)));
    }
    return excess;
}

DEVICE void sign_entries(Signing signing, Span entries, i64 sign, i64* state) {
    for (i64 e : entries) {
        i64 i = signing.row[e];
        state[2 * i] += sign * i64(entry_at(signing.value, e));
        state[2 * i + 1] -= signing.counting ? 1 : own_risk(signing, e);
    }
}

// For one team, and columns so short that more could not help.
KERNEL(sign_in_turn)(Team team, const i64* start, const i32* row, const f64* value, const f32* rate, i64 counting,
                     const f64* importance, f64 units, i64 first, i64 last, i64* state, i8* signs) {
    Signing signing{row, value, rate, counting, importance, units};
    for (i64 j = first; j < last; j++) {
        Span entries = team.span(start[j], start[j + 1]);
        i64 sign = team_sum(team, excess_of(signing, entries, state)) > 0 ? -1 : 1;
        sign_entries(signing, entries, sign, state);
        if (team.leads()) signs[j] = i8(sign);
        team.sync();
    }
}

// A long column j takes two launches, which all teams share. `excess` starts at zero.
KERNEL(compare_signs)(Team team, const i64* start, const i32* row, const f64* value, const f32* rate, i64 counting,
                      const f64* importance, f64 units, i64 j, const i64* state, i64* excess) {
    Signing signing{row, value, rate, counting, importance, units};
    reduce_add(team, excess, excess_of(signing, team.items(start[j], start[j + 1]), state));
}

KERNEL(sign_column)(Team team, const i64* start, const i32* row, const f64* value, const f32* rate, i64 counting, i64 j,
                    const i64* excess, i64* state, i8* signs) {
    i64 sign = *excess > 0 ? -1 : 1;
    sign_entries({row, value, rate, counting, nullptr, 0.0}, team.items(start[j], start[j + 1]), sign, state);
    if (!team.index() && team.leads()) signs[j] = i8(sign);
}
