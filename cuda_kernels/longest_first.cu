// Graham's longest-processing-time rule, a thread for each problem: each load in turn goes to the lightest part
// with room.

// Problem p has the loads from first_load[p] on, and a line of `parts` numbers in `total`, `room` and `heaps`. Its
// part t has room for room[t] more loads, and weighs total[t] / share[t]. Ties go to the part with more room, and
// then to the first.
KERNEL(place_loads)(Team team, i64 problems, const i64* first_load, const f64* load, i64 parts, const f64* share,
                    f64* totals, i64* rooms, f64* weights, i64* heaps, i64* part) {
    for (i64 p : team.items(0, problems)) {
        f64 *total = totals + p * parts, *weight = weights + p * parts;
        i64 *room = rooms + p * parts, *heap = heaps + p * parts, open = 0;
        auto precedes = [&](i64 s, i64 t) {
            return weight[s] != weight[t] ? weight[s] < weight[t] : room[s] != room[t] ? room[s] > room[t] : s < t;
        };
        auto sift_down = [&](i64 at) {
            i64 sinking = heap[at];
            for (i64 child = 2 * at + 1; child < open; at = child, child = 2 * at + 1) {
                child += child + 1 < open && precedes(heap[child + 1], heap[child]);
                if (!precedes(heap[child], sinking)) break;
                heap[at] = heap[child];
            }
            heap[at] = sinking;
        };
        FOR_NOT_UNROLLED (i64 t = 0; t < parts; t++)
            if (room[t]) heap[open++] = t, weight[t] = total[t] / share[t];
        for (i64 at = open / 2 - 1; at >= 0; at--) sift_down(at);
        for (i64 j = first_load[p]; j < first_load[p + 1]; j++) {
            i64 lightest = part[j] = heap[0];
            weight[lightest] = (total[lightest] += load[j]) / share[lightest];
            if (!--room[lightest]) heap[0] = heap[--open];
            sift_down(0);
        }
    }
}
