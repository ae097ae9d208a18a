// Can every row of two entries be made to cancel? Node 2j stands for "column j is +1" and node
// 2j + 1 for "column j is -1". Each such row ties nodes together, and an odd cycle ties a node to
// its opposite. The forest's shape depends on timing; its components do not.

// Parents only ever decrease, so a stale read or a lost shortcut still leads to the right tree.
DEVICE u32 find_root(Team team, u32* parent, u32 node) {
    for (u32 above; (above = team.peek(parent + node)) != node; node = above) {
        u32 further = team.peek(parent + above);
        if (further != above) team.poke(parent + node, further);
    }
    return node;
}

DEVICE void tie(Team team, u32* parent, u32 a, u32 b) {
    while ((a = find_root(team, parent, a)) != (b = find_root(team, parent, b))) {
        u32 high = greater(a, b);
        if (team.replace(parent + high, high, lesser(a, b)) == high) return;
    }
}

KERNEL(tie_pairs)(Team team, i64 rows, const i64* start, const i32* column, const f64* entry, u32* parent) {
    for (i64 i : team.items(0, rows)) {
        i64 e = start[i];
        if (start[i + 1] - e != 2) continue;
        u32 a = 2 * u32(column[e]), b = 2 * u32(column[e + 1]) + ((entry[e] > 0) == (entry[e + 1] > 0));
        tie(team, parent, a, b);
        tie(team, parent, a ^ 1, b ^ 1);
    }
}

KERNEL(find_odd_cycle)(Team team, i64 columns, u32* parent, i64* found) {
    i64 odd = 0;
    for (i64 j : team.items(0, columns))
        odd |= find_root(team, parent, u32(2 * j)) == find_root(team, parent, u32(2 * j + 1));
    deposit_or(team, found, odd);
}

// Items one[k] and other[k] must lie on opposite sides.
KERNEL(tie_opposites)(Team team, i64 pairs, const i32* one, const i32* other, u32* parent) {
    for (i64 k : team.items(0, pairs)) {
        u32 a = 2 * u32(one[k]), b = 2 * u32(other[k]) + 1;
        tie(team, parent, a, b);
        tie(team, parent, a ^ 1, b ^ 1);
    }
}

// A root is the least node of its tree, so the least item of each component gets side 0.
KERNEL(read_sides)(Team team, i64 items, u32* parent, i8* side) {
    for (i64 j : team.items(0, items)) side[j] = find_root(team, parent, u32(2 * j)) & 1;
}
