// The potential Phi = sum_i W_i, with W_i = cosh(rate_i sum_i) exp(risk_i). sum_i covers the signed
// columns and risk_i the unsigned ones.
//
// state[2i] is sum_i. state[2i + 1] is risk_i in RISK_UNITs or, when `counting` in a matrix of ones,
// the number of unsigned entries. Weights are integers, with `units` of them to one of Phi.

// Sign (direction 1) or unsign (-1) a batch's columns. Without `signs`, only their risk moves.
KERNEL(move_columns)(Team team, i64 rows, const i64* start, const i32* row, const f64* value, const f32* rate,
                     i64 counting, const i8* signs, const i64* batch, i64* __restrict__ state) {
    const Batch& own = *(const Batch*)batch;
    i64 first = own.first, last = own.last, direction = own.direction;
    if (first == last) return;
    team.scatter(state, 2 * rows, [&](auto add) {
        auto each_entry = [&](auto move) {
            each_piece(team, start, first, last, [&](Piece piece) {
                i64 sign = signs ? direction * signs[piece.segment] : 0;
                for (i64 e : team.span(piece.begin, piece.end)) move(e, 2 * i64(row[e]), sign);
            });
        };
        if (counting) each_entry([&](i64, i64 own, i64 sign) { add(own, sign * i64(ONE)), add(own + 1, -direction); });
        else
            each_entry([&](i64 e, i64 own, i64 sign) {
                f64 x = entry_at(value, e);
                if (sign) add(own, sign * i64(x));
                add(own + 1, -direction * risk_of(f32(x) * rate[row[e]]));
            });
    });
}

// The guarded steps need only 16 bits of each weight.
template <bool counting>
DEVICE void reweigh_row(i64 i, const i64* state, const f32* rate, f64 units, i64* weight, f32* slope, Wide& change) {
    f32 x = f32(ONE) * rate[i], p = f32(real(state[2 * i])) * rate[i], half = f32(0.5 * units);
    f32 risk = f32(real(state[2 * i + 1])) * (counting ? unrounded_risk_of(x) : 1.0f) * f32(RISK_UNIT);
    f32 up = lesser(quick_exponential(risk + p) * half, 0x1p61f),
        down = lesser(quick_exponential(risk - p) * half, 0x1p61f);
    i64 now = whole(up + down);
    grow(change, now - weight[i]);
    weight[i] = now;
    slope[i] = (up - down) * (counting ? lesser(x, 1.0f) : 1.0f);
}

// A pass over all rows is vectorised and in order: about this much cheaper, per row, than scattered visits.
constexpr i64 SWEEP_ADVANTAGE = 8;

// Bring each weight and its slope, dW/dp = W tanh p, up to date, and add the change in Phi to `total`.
// When counting, the slope also carries the factor that all entries of the row share. Given a batch, only its
// rows have moved. The stamp, which must be new to `mark`, then keeps a row from being visited twice.
// If it `steers`, the batch is a Batching that holds `total`: the step is then judged, and the next one planned.
KERNEL(reweigh)(Team team, i64 rows, const i64* start, const i32* row, i64* batch, i32* mark, i64* stamp, i64 counting,
                const i64* __restrict__ state, const f32* __restrict__ rate, f64 units, i64* __restrict__ weight,
                f32* __restrict__ slope, i64* total, i64 steers, i64* arrivals) {
    const Batch* own = (const Batch*)batch;
    if (own && own->first == own->last) return;
    Wide change{};
    if (own && (start[own->last] - start[own->first]) * SWEEP_ADVANTAGE < rows) {
        i32 now = i32(*stamp);
        for (i64 e : team.items(start[own->first], start[own->last])) {
            i64 i = row[e];
            if (team.exchange(mark + i, now) == now) continue;
            if (counting) reweigh_row<true>(i, state, rate, units, weight, slope, change);
            else reweigh_row<false>(i, state, rate, units, weight, slope, change);
        }
    } else if (counting) {
        for (i64 i : team.items(0, rows)) reweigh_row<true>(i, state, rate, units, weight, slope, change);
    } else {
        for (i64 i : team.items(0, rows)) reweigh_row<false>(i, state, rate, units, weight, slope, change);
    }
    reduce_add(team, total, change);
    if (!own) return;
    team.conclude(arrivals, [&](Team last_team) {
        if (!last_team.leads()) return;
        ++*stamp;
        if (steers) steer(*(Batching*)batch);
    });
}
