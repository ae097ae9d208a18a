// The rise in cost if a column joins each lane of its block, for the columns in [first, last) that are `wanted`.
// In its own lane the move is reversed, so that is the rise from leaving it.
//
// begin(j) gives a search, whose `take` gets the rises of a run of lanes at a time. finish(j, search) follows.
template <class Wanted, class Begin, class Finish>
DEVICE void sum_rises(Team team, Levels levels, const i64* start, const i32* row, const f64* value, const i32* lane,
                      i64 first, i64 last, Wanted wanted, Begin begin, Finish finish) {
    constexpr int LANES = 4;  // one load of 16 bytes
    for (i64 j : team.jobs(first, last)) {
        if (!wanted(j)) continue;
        auto search = begin(j);
        FOR_NOT_UNROLLED (i32 run = 0; run < search.lanes; run += LANES) {
            i64 sum[LANES] = {};
            FOR_NOT_UNROLLED (i64 e : team.span(start[j], start[j + 1])) {
                LineCost line = levels.costs[row[e]];
                struct alignas(16) Run {
                    i32 level[LANES];
                };
                Run now = *(const Run*)(levels.level + row[e] * levels.stride + run);
                f32 amount = f32(level_of(entry_at(value, e), line.rate));
                for (int l = 0; l < LANES; l++)
                    sum[l] += levels.rise(f32(now.level[l]), run + l == lane[j] ? -amount : amount, line.importance);
            }
            for (int l = 0; l < LANES; l++) sum[l] = team_sum(team, sum[l]);
            search.template take<LANES>(run, sum);
        }
        finish(j, search);
    }
}
