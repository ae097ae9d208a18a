// What decides the next step. gpudisc/backends/steering.py has the same fields and rules, with their reasons.
// A step with no columns does nothing, so the host may queue more steps than will be needed.

constexpr i64 SALT_STEP = 0x9E3779B9, CEILING = i64(1) << 60;

constexpr f64 SURVIVAL = 0.3;

struct Sweep {
    i64 first, last, columns, left, steps_left, salt;
    f64 window;
    i64 entries, proposed, listed, proposing, flipped, worst[3];
};

DEVICE void steer(Sweep& s, f64 survival = SURVIVAL) {
    constexpr f64 GROWTH = 1.25, SHRINKAGE = 0.7;
    i64 width = s.last - s.first;
    if (f64(s.flipped) < survival * f64(s.proposing) && s.proposing - s.flipped > 2)
        s.window = greater(s.window * SHRINKAGE, 2.0);
    else if (width == i64(s.window)) s.window = lesser(s.window * GROWTH, f64(s.columns) / 2 + 1);
    s.first = s.last == s.columns ? 0 : s.last;
    s.left -= width;
    s.steps_left--;
    s.proposed += s.proposing;
    s.salt = (s.salt + SALT_STEP) & 0xFFFFFFFF;
    s.listed = s.proposing = s.flipped = 0;
    s.last = lesser(s.first + (s.steps_left ? lesser(i64(s.window), s.left) : 0), s.columns);
}

struct PartSweep : Sweep {
    i64 parts, size_cells;
    f64 stiffness, urgency;
    i64 closing_steps_left, closing_width, surplus, rescanned, gaining, gain_bits, mean_weight;
};

DEVICE f32 stiffness_of(const PartSweep& s) {
    return f32(s.stiffness * s.urgency / f64(s.mean_weight * s.mean_weight));
}

DEVICE void learn_stiffness(PartSweep& s) {
    constexpr i64 FEW_GAINS = 8;
    if (!s.size_cells || !s.gaining) return;
    f64 typical_gain = f64(from_bits(i32(s.gain_bits / s.gaining)));
    f64 wanted = typical_gain / (2 + 2 * f64(s.gaining) / f64(s.parts));
    s.stiffness = greater(s.gaining < FEW_GAINS ? f64(root(f32(wanted * s.stiffness))) : wanted, 1.0);
}

constexpr i64 WIDEST_CLOSING = 64;

DEVICE void steer_closing(PartSweep& s) {
    constexpr i64 FLOOD = 16;
    if (s.listed > FLOOD * (s.flipped + 1)) s.closing_width = greater(s.closing_width / 2, i64(1));
    else if (s.closing_width < WIDEST_CLOSING) s.closing_width *= s.listed < s.surplus ? 2 : 1;
    else if (s.listed <= s.surplus / 2) s.urgency = lesser(s.urgency * (s.listed ? 2 : 6), 0x1p50);
    s.rescanned += s.last - s.first;
    s.first = s.last = s.last == s.columns ? 0 : s.last;
    s.salt = (s.salt + SALT_STEP) & 0xFFFFFFFF;
    s.closing_steps_left--;
    s.proposed += s.proposing;
}

DEVICE void steer(PartSweep& s, i64 missed) {
    constexpr i64 SPARE_SURPLUS = 8;
    constexpr f64 HIGH_SURVIVAL = 0.6;
    i64 surplus = missed ? i64(f64(missed - 1) / f64(2 * s.mean_weight)) + 1 : 0;
    s.surplus = surplus;
    s.proposed += s.listed - s.proposing;
    if (s.closing_width) {
        steer_closing(s);
    } else {
        learn_stiffness(s);
        bool has_spare_steps = s.window * f64(s.steps_left) >= f64(2 * s.left);
        steer(static_cast<Sweep&>(s), has_spare_steps ? HIGH_SURVIVAL : SURVIVAL);
    }
    s.listed = s.proposing = s.flipped = s.gaining = s.gain_bits = 0;
    if (s.first < s.last || !surplus || !s.closing_steps_left) return;
    if (!s.closing_width) s.closing_width = WIDEST_CLOSING;
    s.last = lesser(s.first + (surplus + SPARE_SURPLUS) * s.closing_width, s.columns);
}

struct Batch {
    i64 first, last, direction, salt;
    f64 dither;
};

struct Batching : Batch {
    i64 columns, most, patience, tries;
    f64 least_share, variance, damping, size, floor, gained, predicted;
    i64 allowance, allowance_per_column, high, low, totals[4];
};

DEVICE i64 potential_of(const Batching& b) {
    return b.high >= 4 * CEILING >> 32 ? 4 * CEILING : (b.high << 32) + b.low;
}

DEVICE bool admits(i64 before, i64 after, i64 allowance) {
    constexpr int WEIGHT_BITS = 13;
    return after <= greater(before - (before >> WEIGHT_BITS), lesser(allowance, CEILING));
}

DEVICE void learn(Batching& b, f64 gained, f64 predicted) {
    constexpr f64 EFFICIENCY = 0.6, LEAST_DAMPING = 0.01;
    b.tries++;
    b.salt = (b.salt + SALT_STEP) & 0xFFFFFFFF;
    b.gained = b.gained / 2 + gained;
    b.predicted = b.predicted / 2 + predicted;
    if (b.gained >= EFFICIENCY * b.predicted) {
        if (b.damping > LEAST_DAMPING) b.damping /= 1.1;
        else b.size *= 1.2;
    } else if (b.size > b.floor) b.size *= 0.8;
    else b.damping = lesser(b.damping * 1.3, 0x1p31);
}

DEVICE void plan(Batching& b) {
    constexpr i64 LAST_COLUMNS = 32;
    constexpr f64 LARGEST_SHARE = 0.1;
    i64 left = b.columns - b.first;
    b.last = b.first;
    b.direction = 1;
    if (left <= LAST_COLUMNS || b.patience < 0 || !b.most) return;
    b.floor = greater(f64(left) * b.least_share, 1.0);
    b.size = lesser(greater(b.size, b.floor), f64(left) * LARGEST_SHARE);
    b.last += lesser(i64(b.size), b.most);
    b.dither = lesser(b.damping * f64(potential_of(b)) * b.variance * f64(b.last - b.first), 0x1p61);
}

DEVICE void steer(Batching& b) {
    i64 before = potential_of(b);
    f64 whole = f64(greater(before, i64(1))), predicted = f64(b.totals[2]) * 0x1p32 + f64(b.totals[3]);
    b.low += b.totals[1];
    b.high += b.totals[0] + (b.low >> 32);
    b.low &= 0xFFFFFFFF;
    for (i64& each : b.totals) each = 0;
    if (b.direction < 0) {
        b.most = (b.last - b.first) / 2;
        b.patience--;
    } else {
        learn(b, f64(before - potential_of(b)) / whole, -predicted / whole);
        if (!admits(before, potential_of(b), b.allowance + b.allowance_per_column * b.last)) {
            b.direction = -1;
            return;
        }
        b.first = b.last;
        b.most = lesser(2 * b.most, b.columns);
    }
    plan(b);
}
