// ../column_sums.cuh for a CPU. A loop for each short column would mispredict its end and fill no
// vector, so entries are taken in flat chunks, and a column's sum is a difference of running totals.
// The totals may wrap; their differences are still exact.
template <class Fetch, class Term>
DEVICE void sum_columns(Team team, const i64* start, const i32* row, const f64* value, const i8* signs, i64 first,
                        i64 last, i64* sums, Fetch fetch, Term term) {
    constexpr i64 CHUNK = 512, STRIPE = 32, LINE = 16, LONG = 24;
    Span share = team.items(start[first] + first, start[last] + last);
    i64 j = segment_at(start, first, last + 1, share.first), stop = segment_at(start, first, last + 1, share.last);
    // Long columns whose terms are looked up, not computed, do best with the plain loop.
    if (!value && sizeof(fetch(0, 0)) == sizeof(f32) && start[stop] - start[j] >= LONG * (stop - j)) {
        for (; j < stop; j++) {
            i8 own = signs ? signs[j] : 0;
            i64 sum = 0;
            for (i64 e = start[j]; e < start[j + 1]; e++) sum += i64(term(f32(ONE), own, fetch(row[e], own)));
            sums[j - first] = sum;
        }
        return;
    }
    alignas(64) i8 sign[CHUNK + STRIPE] = {};
    alignas(64) decltype(fetch(0, 0)) fetched[CHUNK];
    alignas(64) f32 terms[CHUNK] = {};
    i64 total[CHUNK + 1], running = 0, before = 0;
    for (i64 base = start[j]; j < stop; base += CHUNK) {
        i64 size = lesser(CHUNK, start[stop] - base);
        for (i64 k = j, at = 0; signs && at < size; at = start[++k] - base) {
            i64 end = lesser(start[k + 1] - base, size);
            do __builtin_memset(sign + at, signs[k], STRIPE);  // the next column overwrites the excess
            while ((at += STRIPE) < end);
        }
        for (i64 k = 0; k < size; k++) fetched[k] = fetch(row[base + k], sign[k]);
        for (i64 k = 0; k < size; k++) terms[k] = term(f32(entry_at(value, base + k)), sign[k], fetched[k]);
        total[0] = running;
        for (i64 line = 0; line < size; line += LINE) {
            __builtin_prefetch(row + base + line + 2 * CHUNK);
            for (i64 k = 0; value && k < LINE; k += 8) __builtin_prefetch(value + base + line + k + 2 * CHUNK);
            for (i64 k = line; k < line + LINE; k++) total[k + 1] = running += i64(terms[k]);
        }
        for (; j < stop && start[j + 1] - base <= size; j++) {
            i64 after = total[start[j + 1] - base];
            sums[j - first] = after - before;
            before = after;
        }
    }
}
