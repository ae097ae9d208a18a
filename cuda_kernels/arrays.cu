// NumPy's array operations on a GPU. CuPy would compile a kernel for each operation and each mix of types.
// These take both as arguments: all threads branch alike, and the time goes to memory in any case.

// As in gpudisc/backends/gpu/device_arrays/launches.py.
enum Type : int { BOOL, INT8, UINT8, INT16, UINT16, INT32, UINT32, INT64, FLOAT32, FLOAT64 };
enum Operation : int {
    COPY,
    ADD,
    SUBTRACT,
    MULTIPLY,
    MINIMUM,
    MAXIMUM,
    LESS,
    LESS_EQUAL,
    GREATER,
    GREATER_EQUAL,
    EQUAL,
    NOT_EQUAL,
    NEGATIVE,
    ABSOLUTE,
    WHERE,
    CLIP,
    DIVIDE,
    SQRT,
    FLOOR,
    CEIL,
    RINT,
    ISFINITE,  // of floats alone
    FLOOR_DIVIDE,
    REMAINDER,
    BITWISE_AND,
    BITWISE_OR,
    BITWISE_XOR,
    INVERT,
    LEFT_SHIFT,
    RIGHT_SHIFT,
    RAMP  // of integers
};

// A table of numbers, with strides in bytes. Without `data` it is one number, whose bits are in `across`.
struct Operand {
    const i8* data;
    i64 type, down, across;

    DEVICE const i8* at(i64 i, i64 k) const { return data + i * down + k * across; }
};

template <class T> DEVICE T load(Operand from, i64 i, i64 k) {
    if (!from.data) return from.type == FLOAT64 ? T(from_bits(from.across)) : T(from.across);
    const i8* at = from.at(i, k);
    if (from.type == FLOAT64) return T(*(const f64*)at);
    if (from.type == FLOAT32) return T(widened((const f32*)at));
    if (from.type == INT64) return T(*(const i64*)at);
    if (from.type >= INT32) return T(from.type == INT32 ? i64(*(const i32*)at) : i64(*(const u32*)at));
    if (from.type >= INT16) return T(from.type == INT16 ? i64(*(const short*)at) : i64(*(const unsigned short*)at));
    return T(from.type == INT8 ? i64(*at) : i64(*(const unsigned char*)at));
}

// Several threads may store to one element.
template <class T> DEVICE void store(Team team, Operand to, i64 i, i64 k, T x) {
    i8* at = (i8*)to.at(i, k);
    if (to.type == FLOAT64) team.poke((f64*)at, f64(x));
    else if (to.type == FLOAT32) team.poke((f32*)at, f32(x));
    else if (to.type == INT64) team.poke((i64*)at, i64(x));
    else if (to.type >= INT32) team.poke((i32*)at, i32(i64(x)));
    else if (to.type >= INT16) team.poke((short*)at, short(i64(x)));
    else team.poke(at, to.type == BOOL ? i8(x != 0) : i8(i64(x)));
}

// As in NumPy, a NaN wins.
template <class T> DEVICE T least(T a, T b) { return a < b || a != a ? a : b; }
template <class T> DEVICE T greatest(T a, T b) { return a > b || a != a ? a : b; }

// Float32 operations run in float64. It has more than twice the bits, so rounding twice changes nothing.
DEVICE f64 special(i64 operation, f64 a, f64 b, i64) {
    if (operation == DIVIDE) return a / b;
    if (operation == SQRT) return sqrt(a);
    if (operation == FLOOR) return floor(a);
    if (operation == CEIL) return ceil(a);
    return operation == RINT ? rint(a) : f64(a - a == 0);
}

DEVICE i64 special(i64 operation, i64 a, i64 b, i64 flat_index) {
    if (operation <= REMAINDER) {
        if (b == 0) return 0;
        i64 quotient = b == -1 ? -a : a / b;
        quotient -= quotient * b != a && (a < 0) != (b < 0);
        return operation == FLOOR_DIVIDE ? quotient : a - quotient * b;
    }
    if (operation == BITWISE_AND) return a & b;
    if (operation == BITWISE_OR) return a | b;
    if (operation == BITWISE_XOR) return a ^ b;
    if (operation == INVERT) return ~a;
    if (operation == LEFT_SHIFT) return u64(b) < 64 ? i64(u64(a) << b) : 0;
    return operation == RIGHT_SHIFT ? a >> lesser(u64(b), u64(63)) : a + b * flat_index;
}

DEVICE f64 absolute(f64 x) { return from_bits(bits_of(x) & 0x7FFFFFFFFFFFFFFF); }
DEVICE i64 absolute(i64 x) { return magnitude(x); }

template <class T> DEVICE T apply(i64 operation, T a, T b, T c, i64 flat_index) {
    if (operation == COPY) return a;
    if (operation > CLIP) return special(operation, a, b, flat_index);
    if (operation <= MULTIPLY) return operation == ADD ? a + b : operation == SUBTRACT ? a - b : a * b;
    if (operation <= MAXIMUM) return operation == MINIMUM ? least(a, b) : greatest(a, b);
    if (operation <= LESS_EQUAL) return T(operation == LESS ? a < b : a <= b);
    if (operation <= GREATER_EQUAL) return T(operation == GREATER ? a > b : a >= b);
    if (operation <= NOT_EQUAL) return T((a == b) == (operation == EQUAL));
    if (operation <= ABSOLUTE) return operation == NEGATIVE ? -a : absolute(a);
    return operation == WHERE ? (a != 0 ? b : c) : least(greatest(a, b), c);
}

// visit(i, k) for each cell of a table.
template <class Visit> DEVICE void each_cell(Team team, i64 height, i64 width, Visit visit) {
    for (i64 flat_index : team.items(0, height * width)) {
        i64 i = height > 1 ? flat_index / width : 0;
        visit(i, flat_index - i * width);
    }
}

// out = operation(a, b, c), in float64 if `is_real` and otherwise in int64.
KERNEL(map_cells)(Team team, i64 height, i64 width, i64 operation, i64 is_real, i8* out, i64 out_type, i64 out_down,
                  i64 out_across, const i8* a, i64 a_type, i64 a_down, i64 a_across, const i8* b, i64 b_type,
                  i64 b_down, i64 b_across, const i8* c, i64 c_type, i64 c_down, i64 c_across) {
    Operand to{out, out_type, out_down, out_across}, first{a, a_type, a_down, a_across};
    Operand second{b, b_type, b_down, b_across}, third{c, c_type, c_down, c_across};
    auto map = [&](auto zero) {
        using T = decltype(zero);
        each_cell(team, height, width, [&](i64 i, i64 k) {
            store(team, to, i, k,
                  apply(operation, load<T>(first, i, k), load<T>(second, i, k), load<T>(third, i, k), k));
        });
    };
    if (is_real) map(f64(0));
    else map(i64(0));
}

// As in CuPy, an index wraps around.
DEVICE i64 wrapped(i64 index, i64 length) {
    return u64(index) < u64(length) ? index : (index % length + length) % length;
}

// out[i][k] = table[index[i]][k], for a table of `length` rows.
KERNEL(gather_rows)(Team team, i64 height, i64 width, i64 length, i8* out, i64 out_type, i64 out_down, i64 out_across,
                    const i8* table, i64 table_type, i64 table_down, i64 table_across, const i8* index, i64 index_type,
                    i64 index_down, i64 index_across) {
    Operand to{out, out_type, out_down, out_across}, from{table, table_type, table_down, table_across};
    for (i64 flat_index : team.items(0, height * width)) {
        i64 i = width > 1 ? flat_index / width : flat_index, k = flat_index - i * width;
        i64 own = wrapped(load<i64>({index, index_type, index_down, index_across}, 0, i), length);
        store(team, to, i, k, load<i64>(from, own, k));
    }
}

// out[index[k]] = operation(itself, values[k]), for COPY; or, if `out` holds int64, ADD or MAXIMUM.
KERNEL(scatter_items)(Team team, i64 count, i64 length, i64 operation, i8* out, i64 out_type, i64 out_down,
                      i64 out_across, const i8* values, i64 values_type, i64 values_down, i64 values_across,
                      const i8* index, i64 index_type, i64 index_down, i64 index_across) {
    Operand to{out, out_type, out_down, out_across};
    for (i64 k : team.items(0, count)) {
        i64 own = wrapped(load<i64>({index, index_type, index_down, index_across}, 0, k), length);
        i64 x = load<i64>({values, values_type, values_down, values_across}, 0, k);
        if (operation == COPY) store(team, to, 0, own, x);
        else if (operation == ADD) team.add((i64*)to.at(0, own), x);
        else team.raise((i64*)to.at(0, own), x);
    }
}

// Each row of a table is cut into `shares`, and out[i][share] is the reduction of one: by MINIMUM or MAXIMUM,
// or for integers by ADD. No share may be empty.
KERNEL(reduce_rows)(Team team, i64 height, i64 width, i64 shares, i64 operation, i8* out, i64 out_type, i64 out_down,
                    i64 out_across, const i8* table, i64 table_type, i64 table_down, i64 table_across) {
    Operand to{out, out_type, out_down, out_across}, from{table, table_type, table_down, table_across};
    bool is_real = table_type >= FLOAT32;
    auto word = [&](i64 i, i64 k) { return is_real ? bits_of(load<f64>(from, i, k)) : load<i64>(from, i, k); };
    auto join = [&](i64 a, i64 b) {
        if (operation == ADD) return a + b;
        if (!is_real) return operation == MINIMUM ? lesser(a, b) : greater(a, b);
        return bits_of(operation == MINIMUM ? least(from_bits(a), from_bits(b)) : greatest(from_bits(a), from_bits(b)));
    };
    for (i64 job : team.jobs(0, height * shares)) {
        i64 i = job / shares, share = job - i * shares, first = width * share / shares;
        i64 found = operation == ADD ? 0 : word(i, first);
        for (i64 k : team.span(first, width * (share + 1) / shares)) found = join(found, word(i, k));
        found = team.reduce(found, join);
        if (!team.leads()) continue;
        if (is_real) store(team, to, i, share, from_bits(found));
        else store(team, to, i, share, found);
    }
}

// A thread takes `stretch` of the flags. Without `indices`, it counts the set ones into `ends`. With them,
// `ends` holds the running totals of those counts, and it lists where they are.
KERNEL(list_indices)(Team team, i64 count, i64 stretch, const i8* flags, i64* ends, i64* indices) {
    for (i64 own : team.items(0, (count + stretch - 1) / stretch)) {
        i64 next = indices && own ? ends[own - 1] : 0;
        for (i64 k = own * stretch; k < lesser((own + 1) * stretch, count); k++) {
            if (flags[k] && indices) indices[next] = k;
            next += flags[k];
        }
        if (!indices) ends[own] = next;
    }
}

// out[e] = values[j] for each entry e of segment j.
KERNEL(repeat_items)(Team team, i64 segments, const i64* indptr, i8* out, i64 out_type, i64 out_down, i64 out_across,
                     const i8* values, i64 values_type, i64 values_down, i64 values_across) {
    each_piece(team, indptr, 0, segments, [&](Piece piece) {
        i64 x = load<i64>({values, values_type, values_down, values_across}, 0, piece.segment);
        for (i64 e : team.span(piece.begin, piece.end)) store(team, {out, out_type, out_down, out_across}, 0, e, x);
    });
}

// indices[k] = how many of the sorted integers are below wanted[k].
KERNEL(search_sorted)(Team team, i64 length, const i64* sorted, i64 count, const i64* wanted, i64* indices) {
    for (i64 k : team.items(0, count)) {
        i64 low = 0, high = length;
        while (low < high) {
            i64 middle = (low + high) / 2;
            if (sorted[middle] < wanted[k]) low = middle + 1;
            else high = middle;
        }
        indices[k] = low;
    }
}
