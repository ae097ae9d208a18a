// Largest-first differencing in blocks of columns, a team for each: the longest column joins the one that
// cancels it best.

// A float that is not negative, with an index in place of its last bits. Such keys order like the floats.
constexpr i64 INDEX_MASK = 0xFFFF;
DEVICE i64 keyed(f64 x, i64 index) { return (bits_of(x) & ~INDEX_MASK) | index; }

// One block. item[i * columns + j] is entry i of the column at position j, whose number is name[j].
struct Block {
    i64 rows, columns;
    f64* __restrict__ item;
    f64* __restrict__ square;
    f64* __restrict__ dot;
    i32* name;
};

DEVICE f64 square_of(Block block, i64 j) {
    f64 sum = 0;
    for (i64 i = 0; i < block.rows; i++) sum += block.item[i * block.columns + j] * block.item[i * block.columns + j];
    return sum;
}

// Of the columns up to position `last`, the longest goes there.
DEVICE void move_longest_to(Team team, Block block, i64 last) {
    i64 key = 0;
    for (i64 j : team.span(0, last + 1)) key = greater(key, keyed(block.square[j], j));
    i64 longest = team_max(team, key) & INDEX_MASK;
    team.sync();
    auto swap = [&](auto* array) {
        auto kept = array[longest];
        array[longest] = array[last];
        array[last] = kept;
    };
    for (i64 i : team.span(0, block.rows)) swap(block.item + i * block.columns);
    if (team.leads()) swap(block.square), swap(block.name);
    team.sync();
}

// The position before `last` whose column y leaves the least, |x|^2 + |y|^2 - 2 |x . y|, of the column x there.
DEVICE i64 partner_of(Team team, Block block, i64 last) {
    f64* __restrict__ dot = block.dot;
    const f64* __restrict__ item = block.item;
    for (i64 j : team.span(0, last)) dot[j] = 0;
    i64 i = 0, n = block.columns;
    for (; i + 4 <= block.rows; i += 4, item += 4 * n) {  // the same order of additions, with fewer stores
        f64 a = item[last], b = item[n + last], c = item[2 * n + last], d = item[3 * n + last];
        for (i64 j : team.span(0, last))
            dot[j] = dot[j] + item[j] * a + item[n + j] * b + item[2 * n + j] * c + item[3 * n + j] * d;
    }
    for (; i < block.rows; i++, item += n) {
        f64 a = item[last];
        for (i64 j : team.span(0, last)) dot[j] += item[j] * a;
    }
    f64 own = block.square[last];
    i64 key = -0x7FFFFFFFFFFFFFFF;
    for (i64 j : team.span(0, last))
        key = greater(key, -keyed(greater(own + block.square[j] - 2 * magnitude(dot[j]), 0.0), j));
    team.sync();
    return -team_max(team, key) & INDEX_MASK;
}

// Each of a block's `joins` unites other[k] with one[k] at parity[k], and frees the block's last position.
KERNEL(join_largest)(Team team, i64 blocks, i64 rows, i64 columns, i64 joins, f64* items, i32* names, f64* squares,
                     f64* dots, i32* one, i32* other, i8* parity) {
    for (i64 b : team.jobs(0, blocks)) {
        Block block{
            rows, columns, items + b * rows * columns, squares + b * columns, dots + b * columns, names + b * columns};
        for (i64 j : team.span(0, columns)) block.square[j] = square_of(block, j);
        team.sync();
        for (i64 k = b * joins, last = columns - 1; k < (b + 1) * joins; k++, last--) {
            move_longest_to(team, block, last);
            i64 partner = partner_of(team, block, last), sign = block.dot[partner] > 0 ? -1 : 1;
            for (i64 i : team.span(0, rows))
                block.item[i * columns + partner] += f64(sign) * block.item[i * columns + last];
            team.sync();
            if (team.leads()) {
                block.square[partner] = square_of(block, partner);
                one[k] = block.name[partner], other[k] = block.name[last], parity[k] = i8(sign);
            }
            team.sync();
        }
    }
}
