// The visiting order. The engine stores column j at position[j], so that any run of neighbouring
// positions is an evenly spread sample of the caller's columns.

// Three rounds of a bijection on `bits`-bit numbers, repeated until the value is below `columns`.
KERNEL(shuffle_columns)(Team team, i64 columns, i64 bits, i64 key, i32* position) {
    u32 mask = u32((1ull << bits) - 1), shift = u32(bits + 1) / 2;
    u32 a = scramble(1, key), b = scramble(2, key), c = scramble(3, key >> 32);
    auto next = [&](u32 x) {
        x = (x + a) * 0x9E3779B1u & mask;
        x = ((x ^ x >> shift) + b) * 0x85EBCA6Bu & mask;
        x = ((x ^ x >> shift) + c) * 0xC2B2AE35u & mask;
        return x ^ x >> shift;
    };
    // The first three tries take no branch, so that a CPU vectorises them. Few columns need more.
    u32 limit = u32(columns);
    for (i64 j : team.items(0, columns)) {
        u32 first = next(u32(j)), second = next(first), third = next(second);
        position[j] = i32(first < limit ? first : second < limit ? second : third);
    }
    for (i64 j : team.items(0, columns))
        while (u32(position[j]) >= limit) position[j] = i32(next(u32(position[j])));
}

KERNEL(unshuffle_signs)(Team team, i64 columns, const i32* position, const i8* shuffled, i8* signs) {
    for (i64 j : team.items(0, columns)) signs[j] = shuffled[position[j]];
}
