// ../rises.cuh for a CPU. One entry's rise is a long chain of dependent operations, and fills a vector only if
// there are many lanes. So the entries of several columns are gathered, and their costs found in one flat loop.
template <int STRIDE, class Wanted, class Search, class Finish>
DEVICE void sum_rises_of(Team team, Levels levels, const i64* start, const i32* row, const f64* value, const i32* lane,
                         i64 first, i64 last, Wanted wanted, Search search_of, Finish finish) {
    constexpr int CELLS = 2048, ENTRIES = CELLS / STRIDE, AHEAD = STRIDE > 32 ? 6 : 24;
    alignas(64) f32 before[CELLS], after[CELLS], importance[ENTRIES];
    struct Stretch {
        i64 column, end;
        bool is_last;
    } stretches[ENTRIES];
    i64 sum[STRIDE] = {}, last_entry = start[last] - 1;
    Span share = team.jobs(first, last);
    for (i64 j = share.first, e = start[j]; j < share.last;) {
        i64 filled = 0, count = 0;
        while (j < share.last && filled < ENTRIES && count < ENTRIES) {
            if (wanted(team, j)) {
                i64 own = lane[j];
                for (i64 end = lesser(start[j + 1], e + ENTRIES - filled); e < end; e++, filled++) {
                    i64 later = row[lesser(e + AHEAD, last_entry)];
                    for (i64 l = 0; l < STRIDE; l += 16) __builtin_prefetch(levels.level + later * STRIDE + l);
                    __builtin_prefetch(levels.costs + later);
                    LineCost line = levels.costs[row[e]];
                    const i32* now = levels.level + i64(row[e]) * STRIDE;
                    f32 amount = f32(level_of(entry_at(value, e), line.rate));
                    f32 *own_before = before + filled * STRIDE, *own_after = after + filled * STRIDE;
                    FOR_LANES (i64 l = 0; l < STRIDE; l++) {
                        own_before[l] = f32(now[l]);
                        own_after[l] = f32(now[l]) + amount;
                    }
                    own_after[own] = f32(now[own]) - amount;
                    if (line.is_one_sided())
                        FOR_LANES (i64 l = 0; l < STRIDE; l++)
                            own_before[l] = line.charged(own_before[l]), own_after[l] = line.charged(own_after[l]);
                    importance[filled] = line.importance();
                }
                stretches[count++] = {j, filled, e == start[j + 1]};
                if (e < start[j + 1]) break;
            }
            e = start[++j];
        }
        for (i64 k = 0; k < filled * STRIDE; k++) after[k] = levels.cost(after[k]) - levels.cost(before[k]);
        for (i64 s = 0, k = 0; s < count; s++) {
            for (; k < stretches[s].end; k++)
                FOR_LANES (i64 l = 0; l < STRIDE; l++) sum[l] += levels.weighted(after[k * STRIDE + l], importance[k]);
            if (!stretches[s].is_last) continue;
            i64 column = stretches[s].column;
            finish(team, column, search_of(column).template choose<STRIDE>(0, sum));
            FOR_LANES (i64 l = 0; l < STRIDE; l++) sum[l] = 0;
        }
    }
}

template <class... Rest> DEVICE void sum_rises(Team team, Levels levels, Rest... rest) {
    if (levels.stride == 4) sum_rises_of<4>(team, levels, rest...);
    else if (levels.stride == 8) sum_rises_of<8>(team, levels, rest...);
    else if (levels.stride == 16) sum_rises_of<16>(team, levels, rest...);
    else if (levels.stride == 32) sum_rises_of<32>(team, levels, rest...);
    else if (levels.stride == 64) sum_rises_of<64>(team, levels, rest...);
    else if (levels.stride == 128) sum_rises_of<128>(team, levels, rest...);
    else sum_rises_of<256>(team, levels, rest...);
}
