// Which signs follow from ties between pairs of columns? Node 2j stands for "column j is +1" and node
// 2j + 1 for "column j is -1". A tie joins two nodes, and also their opposites, in a union-find forest.
// The forest's shape depends on timing; its components do not.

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

// Column other[k] takes the sign of column one[k], times relation[k]. Without relations, all are -1.
KERNEL(tie_columns)(Team team, i64 ties, const i32* one, const i32* other, const i8* relation, u32* parent) {
    for (i64 k : team.items(0, ties)) {
        u32 a = 2 * u32(one[k]), b = 2 * u32(other[k]) + (!relation || relation[k] < 0);
        join(team, parent, a, b);
        join(team, parent, a ^ 1, b ^ 1);
    }
}

// A root is the least node of its tree, so it names the least column that each is tied to, and their relation.
KERNEL(read_ties)(Team team, i64 columns, u32* parent, i32* leader, i8* relation) {
    for (i64 j : team.items(0, columns)) {
        u32 root = find_root(team, parent, u32(2 * j));
        leader[j] = i32(root / 2);
        relation[j] = root & 1 ? -1 : 1;
    }
}
