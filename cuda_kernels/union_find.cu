// A parity union-find. Each union says that two columns have equal signs (parity +1) or opposite ones (-1).
// Node 2j stands for "column j is +1" and node 2j + 1 for "column j is -1". A union joins two nodes, and
// also their opposites. The forest's shape depends on timing; its components do not.

// Parents only ever decrease, so a stale read or a lost shortcut still leads to the right tree.
DEVICE u32 find_root(Team team, u32* parent, u32 node) {
    for (u32 above; (above = team.peek(parent + node)) != node; node = above) {
        u32 further = team.peek(parent + above);
        if (further != above) team.poke(parent + node, further);
    }
    return node;
}

DEVICE void join(Team team, u32* parent, u32 a, u32 b) {
    while ((a = find_root(team, parent, a)) != (b = find_root(team, parent, b))) {
        u32 high = greater(a, b);
        if (team.replace(parent + high, high, lesser(a, b)) == high) return;
    }
}

// Column other[k] takes the sign of column one[k], times parity[k]. Without parities, all are -1.
KERNEL(unite_columns)(Team team, i64 unions, const i32* one, const i32* other, const i8* parity, u32* parent) {
    for (i64 k : team.items(0, unions)) {
        u32 a = 2 * u32(one[k]), b = 2 * u32(other[k]) + (!parity || parity[k] < 0);
        join(team, parent, a, b);
        join(team, parent, a ^ 1, b ^ 1);
    }
}

// A root is the least node of its tree. So it names the least column of the set, and the parity to that.
KERNEL(find_roots)(Team team, i64 columns, u32* parent, i32* roots, i8* parity) {
    for (i64 j : team.items(0, columns)) {
        u32 node = find_root(team, parent, u32(2 * j));
        roots[j] = i32(node / 2);
        parity[j] = node & 1 ? -1 : 1;
    }
}
