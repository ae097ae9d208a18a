// The table of how far each part is from its target in each row.
//
// The parts are divided into blocks of up to 256, and a part's place in its block is its *lane*. Each block has
// its own copy of the rows that it touches. Such a copy is a *line* of the table, with `stride` lanes, which is
// a power of two from 4 up. The matrix that these kernels see has the lines for its rows.
//
// The lines from `two_sided` on are *one-sided*: in them, only what a cell holds above its target counts.

// A *level* is an amount times its row's rate, as a whole number, so that claims on a cell add up in any order.
constexpr f64 LEVELS_PER_UNIT = 0x1p20;
constexpr f32 MOST_LEVEL = 0x1p28f;
DEVICE i32 level_of(f64 amount, f32 rate) { return i32(clip(f32(amount) * rate, MOST_LEVEL)); }

// A one-sided line has its importance negated, so that one load brings all that a line's cost needs.
struct alignas(8) LineCost {
    f32 rate, signed_importance;

    METHOD bool is_one_sided() const { return signed_importance < 0; }
    METHOD f32 importance() const { return magnitude(signed_importance); }
    // The level that a cell is charged for. The cost stays convex, so the rule for conflicts holds.
    METHOD f32 charged(f32 level) const { return greater(level, is_one_sided() ? 0.0f : -0x1p100f); }
};

// The nearest whole number, below 2^51. Unlike a cast, every instruction set can do this in vectors.
DEVICE i64 rounded(f32 x) { return bits_of(f64(x) + 0x1.8p52) - bits_of(0x1.8p52); }

// What a cell costs during a sweep.
struct CellCost {
    f32 free, cap;

    // Twice the cost of flips.cu, for the importance 1, in fewer operations.
    METHOD f32 at(f32 level) const {
        constexpr f32 SQUARED_UNIT = f32(1 / (64 * LEVELS_PER_UNIT * LEVELS_PER_UNIT));
        f32 threshold = free * (1.0f / 64), u = greater(level * SQUARED_UNIT * level, threshold) - threshold;
        u = u * (u + 4.0f);
        u = u * (u + 4.0f);
        return u * (u + 4.0f);
    }
    METHOD f32 weighted(f32 rise, f32 importance) const { return clip(rise * importance, cap); }
    METHOD f32 rise(f32 level, f32 move, LineCost line) const {
        return weighted(at(line.charged(level + move)) - at(line.charged(level)), line.importance());
    }
};

// A cell's *summary* is the one word that columns read when they look for their best lane. It is the cell's level.
// But in a matrix of ones, a cell can move in only two ways. The summary then holds the rises in cost if the cell
// gains an entry, and if it loses one, each cut to a bfloat16.
DEVICE i32 summary_of_ones(CellCost cost, i32 level, f32 entry, LineCost line) {
    auto shortened = [](f32 rise) { return u32(bits_of(rise) + 0x8000) >> 16; };
    return i32(shortened(cost.rise(f32(level), entry, line)) << 16 | shortened(cost.rise(f32(level), -entry, line)));
}
DEVICE f32 rise_in_summary(i32 summary, bool is_loss) {
    return from_bits(i32(u32(summary) << is_loss * 16 & 0xFFFF0000u));
}

// The table as the columns see it during a sweep.
struct Summaries {
    const i32* summary;
    const LineCost* costs;
    i64 stride;
    CellCost cost;
};

// A column's best lane among some. The `key` is the cost of joining it, above the lane's number. `leaving` is the
// rise from leaving its own lane, if that is among them.
struct Choice {
    static constexpr i64 NO_KEY = i64(1) << 62;
    i64 key = NO_KEY, leaving = 0;
};

// The deviations of empty parts: each lacks its share of the total, to the nearest whole number. A lane without a
// part has the share 0.
KERNEL(empty_parts)(Team team, i64 lines, i64 stride, const i64* row_of, const i64* block_of, const f64* shares,
                    const f64* total, i64* __restrict__ deviation) {
    for (i64 i : team.items(0, lines)) {
        const f64* share = shares + block_of[i] * stride;
        f64 lack = -total[row_of[i]], half = lack < 0 ? -0.5 : 0.5;
        FOR_NOT_UNROLLED (i64 first = 0; first < stride; first += 4)
            FOR_LANES (int l = 0; l < 4; l++) deviation[i * stride + first + l] = whole(share[first + l] * lack + half);
    }
}

// deviation[i * stride + lane[j]] += x_ij.
KERNEL(add_to_parts)(Team team, const i64* start, const i32* row, const f64* value, i64 count, const i32* lane,
                     i64 lines, i64 stride, i64* deviation) {
    team.scatter(deviation, lines * stride, [&](auto add) {
        each_piece(team, start, 0, count, [&](Piece piece) {
            i64 own = lane[piece.segment];
            for (i64 e : team.span(piece.begin, piece.end)) add(own + row[e] * stride, i64(entry_at(value, e)));
        });
    });
}

// The largest deviation in each line, and the sum of their squares.
KERNEL(measure_parts)(Team team, i64 lines, i64 stride, const i64* deviation, i64 two_sided, f64* largest,
                      f64* squares) {
    for (i64 i : team.items(0, lines)) {
        f64 least = i < two_sided ? -0x1p100 : 0.0, size[4] = {}, sum[4] = {};
        FOR_NOT_UNROLLED (i64 first = 0; first < stride; first += 4)
            FOR_LANES (int l = 0; l < 4; l++) {
                f64 charged = greater(real(deviation[i * stride + first + l]), least);
                size[l] = greater(size[l], magnitude(charged));
                sum[l] += charged * charged;
            }
        largest[i] = greater(greater(size[0], size[1]), greater(size[2], size[3]));
        squares[i] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    }
}

// Set each line's cost for a sweep, with the rates of `set_costs`. Importances are halved; see `CellCost::at`.
// Then set each cell's summary.
KERNEL(summarize_cells)(Team team, i64 lines, i64 stride, const i64* deviation, i64 two_sided, const i64* row_of,
                        const f64* scale, const f64* inverse_bound, const f64* limit, f32 sharpness, f32 base,
                        const f32* importances, i64 has_only_ones, f32 free, f32 cap, i32* __restrict__ summary,
                        f32* costs) {
    f64 target = *limit > 0 ? *limit : 1.0;
    for (i64 i : team.items(0, lines)) {
        i64 r = row_of[i];
        f32 rate = f32(lesser(greater(scale[r] / target, inverse_bound[r]), 2.0) * LEVELS_PER_UNIT) * sharpness;
        LineCost line{rate, (i < two_sided ? 0.5f : -0.5f) * (importances ? base * importances[r] : base)};
        ((LineCost*)costs)[i] = line;
        i32* of_line = summary + i * stride;
        FOR_NOT_UNROLLED (i64 l = 0; l < stride; l++) of_line[l] = level_of(real(deviation[i * stride + l]), rate);
        if (!has_only_ones) continue;
        f32 entry = f32(level_of(ONE, rate));
        FOR_NOT_UNROLLED (i64 l = 0; l < stride; l++)
            of_line[l] = summary_of_ones({free, cap}, of_line[l], entry, line);
    }
}
