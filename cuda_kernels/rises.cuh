// The rise in cost if a column joins each lane of its block, for the columns in [first, last) that are `wanted`.
// In its own lane the move is reversed, so that is the rise from leaving it. All threads must reach this.
//
// search_of(j) chooses among a run of lanes by their rises, and finish(team, j, choice) gets the best of all runs.
//
// A team is cut into `line_team`s, which share out the column's entries. The threads of a line_team take
// neighbouring runs of an entry's line, so that they load it as one piece.
template <class Wanted, class Search, class Finish>
DEVICE void sum_rises(Team team, Summaries table, const i64* start, const i32* row, const f64* value, const i32* lane,
                      i64 first, i64 last, Wanted wanted, Search search_of, Finish finish) {
    constexpr int LANES = 4;  // one load of 16 bytes
    struct alignas(16) Run {
        i32 summary[LANES];
    };
    i32 stride = i32(table.stride);
    auto length_of = [&](i64 j) { return start[j + 1] - start[j]; };
    team.each_job(first, last, length_of, [&](Team team, i64 j, i64) {
        if (!wanted(team, j)) return;
        int across = lesser(lesser(int(team.width), WARP), stride / LANES);
        Team line_team{across};
        Choice best;
        FOR_NOT_UNROLLED (i32 run = LANES * line_team.rank(); run < stride; run += LANES * across) {
            i32 source = lane[j] - run;  // counted from the run's first lane
            i64 sum[LANES] = {};
            FOR_NOT_UNROLLED (i64 e : team.span_by(line_team, start[j], start[j + 1])) {
                Run now = *(const Run*)(table.summary + i64(row[e]) * stride + run);
                if (!value) {
                    for (int l = 0; l < LANES; l++) sum[l] += rounded(rise_in_summary(now.summary[l], l == source));
                    continue;
                }
                LineCost line = table.costs[row[e]];
                f32 amount = f32(level_of(value[e], line.rate));
                for (int l = 0; l < LANES; l++)
                    sum[l] += rounded(table.cost.rise(f32(now.summary[l]), l == source ? -amount : amount, line));
            }
            for (int l = 0; l < LANES; l++) sum[l] = team.sum_by(line_team, sum[l]);
            Choice choice = search_of(j).template choose<LANES>(run, sum);
            best = {lesser(best.key, choice.key), best.leaving + choice.leaving};
        }
        finish(team, j, Choice{-team_max(line_team, -best.key), team_sum(line_team, best.leaving)});
    });
}
