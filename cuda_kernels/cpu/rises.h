// ../rises.cuh for a CPU, where the lanes of a line are those of the vectors.

// The next few wanted columns of a thread's share. While their entries are visited in order, it asks the cache for
// the lines of later ones.
template <int STRIDE> struct Queue {
    static constexpr int MOST = 128, AHEAD = STRIDE > 32 ? 10 : 24;
    Summaries table;
    const i64* start;
    const i32* row;
    Span share;
    i64 column[MOST], count, warmed, e, end;

    // Take the next columns, and return whether there are any.
    template <class Wanted> METHOD bool refill(Team team, Wanted wanted) {
        for (count = 0; share.first < share.last && count < MOST; share.first++)
            column[count] = share.first, count += wanted(team, share.first);
        warmed = e = end = 0;
        FOR_LANES (int k = 0; k < AHEAD; k++) warm_next();
        return count;
    }

    METHOD void warm_next() {
        if (e == end && warmed < count) e = start[column[warmed]], end = start[column[warmed++] + 1];
        if (e == end) return;
        for (i64 l = 0; l < STRIDE; l += 16) __builtin_prefetch(table.summary + i64(row[e]) * STRIDE + l);
        e++;
    }
};

// In a matrix of ones, the summaries are the rises. A run of lanes keeps its sums in registers.
template <int STRIDE, class Conclude> DEVICE void sum_rises_of_ones(Queue<STRIDE>& queue, const i32* lane,
                                                                    Conclude conclude) {
    constexpr int RUN = STRIDE < 32 ? STRIDE : 32, WIDTH = STRIDE < 8 ? STRIDE : 8;
    for (i64 k = 0; k < queue.count; k++) {
        i64 j = queue.column[k], source = lane[j], sum[STRIDE], leaving = 0;
        FOR_LANES (i64 run = 0; run < STRIDE; run += RUN) {
            i64 of_run[RUN] = {};
            FOR_LANES (i64 e = queue.start[j]; e < queue.start[j + 1]; e++) {
                const i32* line = queue.table.summary + i64(queue.row[e]) * STRIDE;
                if (!run) queue.warm_next(), leaving += rounded(rise_in_summary(line[source], true));
                for (i64 vector = 0; vector < RUN; vector += WIDTH)
                    FOR_LANES (i64 l = 0; l < WIDTH; l++)
                        of_run[vector + l] += rounded(rise_in_summary(line[run + vector + l], false));
            }
            for (i64 l = 0; l < RUN; l++) sum[run + l] = of_run[l];
        }
        conclude(j, sum, leaving);
    }
}

// Otherwise one entry's rise is a long chain of dependent operations, and fills a vector only if there are many
// lanes. So the entries of several columns are gathered, and their costs found in one flat loop.
template <int STRIDE, class Conclude>
DEVICE void sum_rises_of_values(Queue<STRIDE>& queue, const f64* value, const i32* lane, Conclude conclude) {
    constexpr int CELLS = 2048, ENTRIES = CELLS / STRIDE;
    const Summaries table = queue.table;
    alignas(64) f32 before[CELLS], after[CELLS], importance[ENTRIES];
    struct Stretch {
        i64 column, end;
        bool is_last;
    } stretches[Queue<STRIDE>::MOST];
    i64 sum[STRIDE] = {};
    for (i64 k = 0, done = 0; k < queue.count;) {  // `done` counts the entries of column k that are gathered
        i64 filled = 0, count = 0;
        while (k < queue.count && filled < ENTRIES) {
            i64 j = queue.column[k], source = lane[j], e = queue.start[j] + done;
            for (i64 end = lesser(queue.start[j + 1], e + ENTRIES - filled); e < end; e++, filled++) {
                queue.warm_next();
                LineCost line = table.costs[queue.row[e]];
                const i32* level = table.summary + i64(queue.row[e]) * STRIDE;
                f32 amount = f32(level_of(value[e], line.rate));
                f32 *line_before = before + filled * STRIDE, *line_after = after + filled * STRIDE;
                FOR_LANES (i64 l = 0; l < STRIDE; l++) {
                    line_before[l] = f32(level[l]);
                    line_after[l] = f32(level[l]) + amount;
                }
                line_after[source] = f32(level[source]) - amount;
                if (line.is_one_sided())
                    FOR_LANES (i64 l = 0; l < STRIDE; l++)
                        line_before[l] = line.charged(line_before[l]), line_after[l] = line.charged(line_after[l]);
                importance[filled] = line.importance();
            }
            bool is_last = e == queue.start[j + 1];
            stretches[count++] = {j, filled, is_last};
            k += is_last, done = is_last ? 0 : e - queue.start[j];
        }
        for (i64 cell = 0; cell < filled * STRIDE; cell++)
            after[cell] = table.cost.at(after[cell]) - table.cost.at(before[cell]);
        for (i64 s = 0, entry = 0; s < count; s++) {
            for (; entry < stretches[s].end; entry++)
                FOR_LANES (i64 l = 0; l < STRIDE; l++)
                    sum[l] += rounded(table.cost.weighted(after[entry * STRIDE + l], importance[entry]));
            if (!stretches[s].is_last) continue;
            conclude(stretches[s].column, sum, sum[lane[stretches[s].column]]);
            FOR_LANES (i64 l = 0; l < STRIDE; l++) sum[l] = 0;
        }
    }
}

template <int STRIDE, class Wanted, class Search, class Finish>
DEVICE void sum_rises_of(Team team, Summaries table, const i64* start, const i32* row, const f64* value,
                         const i32* lane, i64 first, i64 last, Wanted wanted, Search search_of, Finish finish) {
    auto conclude = [&](i64 j, i64* sum, i64 leaving) {
        auto search = search_of(j);
        if (search.template is_hopeless<STRIDE>(sum, leaving)) return;
        sum[lane[j]] = leaving;
        finish(team, j, search.template choose<STRIDE>(0, sum));
    };
    Queue<STRIDE> queue;
    queue.table = table, queue.start = start, queue.row = row, queue.share = team.jobs(first, last);
    while (queue.refill(team, wanted)) {
        if (value) sum_rises_of_values(queue, value, lane, conclude);
        else sum_rises_of_ones(queue, lane, conclude);
    }
}

template <class... Rest> DEVICE void sum_rises(Team team, Summaries table, Rest... rest) {
    if (table.stride == 4) sum_rises_of<4>(team, table, rest...);
    else if (table.stride == 8) sum_rises_of<8>(team, table, rest...);
    else if (table.stride == 16) sum_rises_of<16>(team, table, rest...);
    else if (table.stride == 32) sum_rises_of<32>(team, table, rest...);
    else if (table.stride == 64) sum_rises_of<64>(team, table, rest...);
    else if (table.stride == 128) sum_rises_of<128>(team, table, rest...);
    else sum_rises_of<256>(team, table, rest...);
}
