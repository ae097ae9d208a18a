// Graham's longest-processing-time rule, for one thread: each load in turn goes to the lightest part with room.

// Part t has room for room[t] more loads, and weighs total[t] / share[t]. Ties go to the part with more room, and
// then to the first. `heap` lists the `open` parts that have any room.
KERNEL(place_loads)(Team team, i64 count, const f64* load, i64 open, const f64* share, f64* total, i64* room, i64* heap,
                    i64* part) {
    if (team.index() || !team.leads()) return;
    auto precedes = [&](i64 s, i64 t) {
        f64 one = total[s] / share[s], other = total[t] / share[t];
        return one != other ? one < other : room[s] != room[t] ? room[s] > room[t] : s < t;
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
    for (i64 at = open / 2 - 1; at >= 0; at--) sift_down(at);
    for (i64 j = 0; j < count; j++) {
        i64 lightest = part[j] = heap[0];
        total[lightest] += load[j];
        if (!--room[lightest]) heap[0] = heap[--open];
        sift_down(0);
    }
}
