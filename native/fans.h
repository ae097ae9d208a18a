// Colouring edges one at a time, by Vizing's fans and alternating paths. Each edge depends on the last,
// so this runs on one CPU thread. gpudisc/backends/cpu/reference/fans.py makes the same choices.

constexpr i32 NONE = -1;

// Each vertex has a hash table from colours to edges, and a bit for each of its first colours. Both
// grow with its degree, not with the palette. All words before lowest[v] are full.
struct Coloring {
    struct Slot {
        i32 color, edge;
    };
    const i32* ends;
    i64 palette;
    const i64 *slot_start, *word_start;
    Slot* slots;
    u64* words;
    i32 *lowest, *color;

    i32 across(i32 edge, i32 v) const { return ends[2 * i64(edge)] ^ ends[2 * i64(edge) + 1] ^ v; }
    i64 words_of(i32 v) const { return word_start[v + 1] - word_start[v]; }
    i64 mask_of(i32 v) const { return slot_start[v + 1] - slot_start[v] - 1; }
    i64 home(i32 c, i64 mask) const {
        return mask + 1 >= palette ? c : i64(u64(u32(c) * 0x9E3779B1u) * (mask + 1) >> 32);
    }

    // The slot that holds colour c at v, or else the one that would.
    Slot* find(i32 v, i32 c) const {
        Slot* table = slots + slot_start[v];
        i64 mask = mask_of(v), k = home(c, mask);
        while (table[k].color != c && table[k].color != NONE) k = (k + 1) & mask;
        return table + k;
    }
    i32 edge_at(i32 v, i32 c) const { return find(v, c)->edge; }

    void set_color(i32 edge, i32 c) {
        color[edge] = c;
        for (i64 k = 2 * i64(edge); k < 2 * i64(edge) + 2; k++) {
            i32 v = ends[k];
            *find(v, c) = {c, edge};
            if (c / 64 < words_of(v)) words[word_start[v] + c / 64] |= 1ull << c % 64;
        }
    }

    void clear(i32 edge) {
        i32 c = color[edge];
        for (i64 k = 2 * i64(edge); k < 2 * i64(edge) + 2; k++) {
            i32 v = ends[k];
            Slot* table = slots + slot_start[v];
            i64 mask = mask_of(v), hole = find(v, c) - table;
            for (i64 at = (hole + 1) & mask; mask + 1 < palette && table[at].color != NONE; at = (at + 1) & mask)
                if (((at - home(table[at].color, mask)) & mask) >= ((at - hole) & mask))
                    table[hole] = table[at], hole = at;
            table[hole] = {NONE, NONE};
            if (c / 64 < words_of(v)) words[word_start[v] + c / 64] &= ~(1ull << c % 64);
            lowest[v] = lesser(lowest[v], c / 64);
        }
    }

    // The least colour from `from` on that is free at both u and v, or NONE.
    i32 free_at(i32 u, i32 v, i32 from = 0) {
        if (words_of(u) < words_of(v)) return free_at(v, u, from);
        const u64 *large = words + word_start[u], *small = words + word_start[v];
        while (lowest[u] < words_of(u) && !~large[lowest[u]]) lowest[u]++;
        for (i64 w = greater(lowest[u], from / 64); w < words_of(u); w++) {
            u64 free =
                ~large[w] & (w < words_of(v) ? ~small[w] : ~0ull) & (w == from / 64 ? ~0ull << from % 64 : ~0ull);
            for (; free; free &= free - 1) {
                i64 c = 64 * w + __builtin_ctzll(free);
                if (c >= palette) return NONE;
                if (w < words_of(v) || edge_at(v, i32(c)) == NONE) return i32(c);
            }
        }
        return NONE;
    }

    // Swap the two colours along the path that leaves v by `first`. Returns its other end.
    i32 swap_path(i32 v, i32 first, i32 second, i32* path) {
        i64 length = 0;
        for (i32 edge; (edge = edge_at(v, length % 2 ? second : first)) != NONE; v = across(edge, v)) {
            path[length++] = edge;
            clear(edge);
        }
        for (i64 k = 0; k < length; k++) set_color(path[k], k % 2 ? first : second);
        return v;
    }
};

// Each edge of a fan at x holds the colour that the edge before it wants, which is free at that one's
// far end. A vertex that comes again wants another colour. `position` and `next_wish` start and end as zeros.
DEVICE void insert_by_fan(Coloring& g, i32 edge, i32* fan, i32* path, i32* position, i32* next_wish) {
    i32 x = g.ends[2 * i64(edge)], last;
    i64 size = 0, shifted;
    for (;;) {
        i32 y = g.across(fan[size++] = edge, x);
        shifted = size;
        if ((last = g.free_at(x, y)) != NONE) break;
        last = g.free_at(y, y, next_wish[y]);
        next_wish[y] = last + 1;
        if (position[last]) break;
        position[last] = i32(size);
        edge = g.edge_at(x, last);
    }
    i64 earlier = position[last];
    for (i64 k = 0; k < size; k++) {
        next_wish[g.across(fan[k], x)] = 0;
        if (k) position[g.color[fan[k]]] = 0;
    }
    // Two vertices want `last`. The path that frees it at x can spoil it for only one of them.
    if (earlier && g.swap_path(x, last, g.free_at(x, x), path) != g.across(fan[earlier - 1], x)) shifted = earlier;
    for (i64 k = 1; k < shifted; k++) {
        i32 c = g.color[fan[k]];
        g.clear(fan[k]);
        g.set_color(fan[k - 1], c);
    }
    g.set_color(fan[shifted - 1], last);
}

// Enter the listed edges' colours into the tables, and colour those that have none. The palette must
// have the largest degree, plus the largest multiplicity unless the graph is bipartite.
KERNEL(insert_edges)(Team, i64 count, const i32* listed, i64 is_bipartite, i32* fan, i32* path, i32* position,
                     i32* next_wish, const i32* ends, i64 palette, const i64* slot_start, const i64* word_start,
                     i32* slots, i64* words, i32* lowest, i32* color) {
    Coloring g{ends, palette, slot_start, word_start, (Coloring::Slot*)slots, (u64*)words, lowest, color};
    for (i64 k = 0; k < count; k++) {
        i32 edge = listed[k], u = ends[2 * i64(edge)], v = ends[2 * i64(edge) + 1];
        i32 c = color[edge] == NONE ? g.free_at(u, v) : color[edge];
        if (c == NONE && is_bipartite) g.swap_path(v, c = g.free_at(u, u), g.free_at(v, v), path);
        if (c == NONE) insert_by_fan(g, edge, fan, path, position, next_wish);
        else g.set_color(edge, c);
    }
}
