// Improving an edge colouring along alternating paths (Kempe chains), with the tables of fans.h.
// gpudisc/backends/cpu/reference/kempe.py makes the same choices.

struct Chain {
    i32 end;
    i64 length;
};

// The path that leaves v by `first`. Its edges go into `path`.
DEVICE Chain follow(const Coloring& g, i32 v, i32 first, i32 second, i32* path) {
    i64 length = 0;
    for (i32 edge; (edge = g.edge_at(v, length % 2 ? second : first)) != NONE; v = g.across(edge, v))
        path[length++] = edge;
    return {v, length};
}

// Knuth's linear congruential generator.
DEVICE i32 draw(i64& state, i64 below) {
    state = i64(u64(state) * 6364136223846793005ull + 1442695040888963407ull);
    return i32((u64(state) >> 32) * u64(below) >> 32);
}

KERNEL(uncolor_edges)(Team, i64 count, const i32* listed, const i32* ends, i64 palette, const i64* slot_start,
                      const i64* word_start, i32* slots, i64* words, i32* lowest, i32* color) {
    Coloring g{ends, palette, slot_start, word_start, (Coloring::Slot*)slots, (u64*)words, lowest, color};
    for (i64 k = 0; k < count; k++) g.clear(listed[k]), color[listed[k]] = NONE;
}

// Give pending edges colours below `limit`, which no degree exceeds, until the work reaches `until`.
// `state` holds the number of pending edges, the generator, and the work so far.
KERNEL(fit_edges)(Team, i64 limit, i64 until, i32* pending, i64* state, const i64* degree, i32* path, const i32* ends,
                  i64 palette, const i64* slot_start, const i64* word_start, i32* slots, i64* words, i32* lowest,
                  i32* color) {
    Coloring g{ends, palette, slot_start, word_start, (Coloring::Slot*)slots, (u64*)words, lowest, color};
    i64 &count = state[0], &random = state[1], &work = state[2];
    auto some_free = [&](i32 v) {
        i32 c = g.free_at(v, v, draw(random, degree[v]));
        return c == NONE || c >= limit ? g.free_at(v, v) : c;
    };
    while (count && work < until) {
        work++;
        i32 k = draw(random, count), edge = pending[k];
        i32 u = ends[2 * i64(edge) + draw(random, 2)], v = g.across(edge, u), c = g.free_at(u, v);
        if (c == NONE || c >= limit) {
            c = some_free(u);
            i32 spare = some_free(v);
            Chain chain = follow(g, v, c, spare, path);
            work += chain.length;
            if (chain.end != u) {
                g.swap_path(v, c, spare, path);
            } else if (draw(random, 2)) {  // an odd cycle: move the gap along it
                pending[k] = path[0];
                g.clear(path[0]), color[path[0]] = NONE;
                g.set_color(edge, c);
                continue;
            } else {  // or change the colour that v lacks
                i32 other = draw(random, limit);
                work += follow(g, v, other, spare, path).length;
                g.swap_path(v, other, spare, path);
                continue;
            }
        }
        g.set_color(edge, c);
        pending[k] = pending[--count];
    }
}

// Each transfer is a giving colour, a smaller taking colour, and a number of edges. A path with one more edge of
// the giver always exists (de Werra). The giver's edges are members[first[c]] and the next size[c] - 1.
KERNEL(transfer_edges)(Team, i64 count, const i64* transfers, const i64* first, i64* size, i64* cursor, i32* members,
                       i32* position, i32* path, const i32* ends, i64 palette, const i64* slot_start,
                       const i64* word_start, i32* slots, i64* words, i32* lowest, i32* color) {
    Coloring g{ends, palette, slot_start, word_start, (Coloring::Slot*)slots, (u64*)words, lowest, color};
    for (i64 t = 0; t < count; t++) {
        i32 giver = i32(transfers[3 * t]), taker = i32(transfers[3 * t + 1]);
        for (i64 left = transfers[3 * t + 2]; left; cursor[giver]++) {
            cursor[giver] %= size[giver];
            i32 v = ends[2 * i64(members[first[giver] + cursor[giver]])];
            if (g.edge_at(v, taker) != NONE) v = g.across(members[first[giver] + cursor[giver]], v);
            if (g.edge_at(v, taker) != NONE) continue;
            i64 length = follow(g, v, giver, taker, path).length;
            if (length % 2 == 0) continue;
            g.swap_path(v, giver, taker, path);
            for (i64 k = 1; k < length; k += 2) members[position[path[k]] = position[path[k - 1]]] = path[k];
            i32 last = members[first[giver] + --size[giver]];
            members[position[last] = position[path[length - 1]]] = last;
            left--;
        }
    }
}
