// Pair switching in a block of columns, which lowers the sum of the parts' squared deviations.
//
// All numbers are whole, and below 2^53. gram[i * columns + j] is the product of columns i and j, and
// product[t * columns + j] that of part t's deviation and column j. If x in part a and y in part b change
// places, half the rise is |x|^2 + |y|^2 - 2 x.y + (D_b - D_a).x + (D_a - D_b).y.

// Unrolled, the loops need more registers than a thread of a full block has.
#ifdef __CUDACC__
#define NOT_UNROLLED _Pragma("unroll 1")
#else
#define NOT_UNROLLED
#endif

constexpr int PARTNER_BITS = 12;  // a block has no more columns than these can number

// Each pass visits the columns in turn, and each takes the partner of its own kind that gains most, or of
// several the first. Stops after a pass in which none moved. `leaving` and `joining` are scratch space.
KERNEL(switch_pairs)(Team team, i64 columns, i64 parts, i64 passes, const f64* gram, const i32* kind, f64* product,
                     i32* part, f64* leaving, f64* joining) {
    NOT_UNROLLED for (i64 j : team.span(0, columns)) leaving[j] = gram[j * columns + j] - product[part[j] * columns + j];
    team.sync();
    for (i64 visit = 0, idle = 0; visit < passes * columns && idle < columns; visit++, idle++) {
        i64 i = visit % columns, a = part[i];
        NOT_UNROLLED for (i64 b : team.span(0, parts)) joining[b] = leaving[i] + product[b * columns + i];
        team.sync();
        const f64 *own = gram + i * columns, *towards = product + a * columns;
        i64 key = 0;
        NOT_UNROLLED for (i64 j : team.span(0, columns)) {
            f64 gain = 2 * own[j] - joining[part[j]] - leaving[j] - towards[j];
            if (gain > 0 && part[j] != a && kind[j] == kind[i])
                key = greater(key, i64(gain) << PARTNER_BITS | (columns - 1 - j));
        }
        key = team_max(team, key);
        team.sync();
        if (!key) continue;
        i64 partner = columns - 1 - (key & ((1 << PARTNER_BITS) - 1)), b = part[partner];
        team.sync();
        if (team.leads()) part[i] = i32(b), part[partner] = i32(a);
        team.sync();
        NOT_UNROLLED for (i64 j : team.span(0, columns)) {
            f64 change = gram[partner * columns + j] - own[j];
            product[a * columns + j] += change;
            product[b * columns + j] -= change;
        }
        NOT_UNROLLED for (i64 j : team.span(0, columns))
            if (part[j] == a || part[j] == b) leaving[j] = gram[j * columns + j] - product[part[j] * columns + j];
        team.sync();
        idle = -1;
    }
}
