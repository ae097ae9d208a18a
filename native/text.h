// Scanning text files. Every range of text must end with a line feed, which stops all inner loops.

using u8 = unsigned char;

constexpr i64 COMMENT_LINE = -1;
// What a scan reports in state[2].
constexpr i64 PADDED = 1, TOO_LARGE = 2, NOT_A_NUMBER = 4, TABLE_FULL = 8;

DEVICE bool is_digit(u8 c) { return u8(c - '0') < 10; }

// Eight letters as a word, the first lowest, with zeros for those from `end` on.
DEVICE u64 word_at(const u8* at, const u8* end) {
    u64 word = 0;
    if (end - at >= 8 && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__) __builtin_memcpy(&word, at, 8);
    else
        for (i64 k = 0; k < 8 && k < end - at; k++) word |= u64(at[k]) << 8 * k;
    return word;
}
constexpr u64 EACH = 0x0101010101010101;

// sizes[0] = the runs of digits in text[begin, end), which bounds its numbers. sizes[1] = its lines.
KERNEL(count_integers)(Team, const u8* text, i64 begin, i64 end, i64* sizes) {
    constexpr i64 STRETCH = 192;  // whose counts fit a byte, of which a vector holds the most
    i64 runs = 0, lines = text[end - 1] == '\n';
    for (i64 first = begin; first < end - 1; first += STRETCH) {
        u8 new_runs = 0, new_lines = 0;
        for (i64 k = first; k < lesser(first + STRETCH, end - 1); k++) {
            new_runs += is_digit(text[k]) & !is_digit(text[k + 1]);
            new_lines += text[k] == '\n';
        }
        runs += new_runs, lines += new_lines;
    }
    sizes[0] = runs, sizes[1] = lines;
}

// Append the whole numbers of text[begin, end) to `values`, and their count on each line to `counts`.
// state[0] and state[1] are the lengths of those two. % and # begin comments. With `commas`, commas and
// semicolons separate numbers too.
KERNEL(scan_integers)(Team, const u8* text, i64 begin, i64 end, i64 commas, i32* values, i64* counts, i64* state) {
    i64 size = state[0], lines = state[1], seen = state[2], line_start = size;
    bool has_comment = false;
    for (const u8* at = text + begin; at < text + end && !(seen & (TOO_LARGE | NOT_A_NUMBER));) {
        if (is_digit(*at)) {
            const u8* first = at;
            // Up to eight digits at once, since the processor cannot guess where a loop over them ends.
            u64 value = word_at(at, text + end) ^ '0' * EACH, others = ((value + 0x76 * EACH) | value) & 0x80 * EACH;
            i64 digits = others ? __builtin_ctzll(others) / 8 : 8;
            value <<= 64 - 8 * digits;
            value = (value * 10 + (value >> 8)) & 0x00FF00FF00FF00FF;
            value = (value * 100 + (value >> 16)) & 0x0000FFFF0000FFFF;
            value = (value * 10000 + (value >> 32)) & 0xFFFFFFFF;
            for (at += digits; digits == 8 && is_digit(*at);) value = 10 * value + (*at++ - '0');
            if (at - first > 10 || value >= 1u << 31) seen |= TOO_LARGE;
            seen |= (*first == '0') & (at - first > 1) ? PADDED : 0;
            values[size++] = i32(value);
        }
        u8 c = *at++;
        if (c == '\n') {
            counts[lines++] = has_comment && size == line_start ? COMMENT_LINE : size - line_start;
            line_start = size, has_comment = false;
        } else if (c == '%' || c == '#') {
            for (has_comment = true; *at != '\n';) at++;
        } else if (c != ' ' && c != '\t' && !(commas && (c == ',' || c == ';'))) {
            seen |= NOT_A_NUMBER;
        }
    }
    state[0] = size, state[1] = lines, state[2] = seen;
}

// A distinct name: its first 16 letters, and where it first stood. A vacant slot has no length.
struct Name {
    u64 first, second;
    i64 at;
    i32 length, number;
};

DEVICE u64 letters(const u8* at, i64 length, const u8* end) {
    return length >= 8 ? word_at(at, end) : length > 0 ? word_at(at, end) & ((1ull << 8 * length) - 1) : 0;
}

DEVICE const u8* cell_end(const u8* at, const u8* end, u64 separator) {
    for (;; at += 8) {
        u64 a = word_at(at, end) ^ separator * EACH, b = word_at(at, end) ^ '\n' * EACH;
        if (u64 found = (((a - EACH) & ~a) | ((b - EACH) & ~b)) & 0x80 * EACH) return at + __builtin_ctzll(found) / 8;
    }
}

// The same for names between separators, without their outer spaces. Each distinct name gets the next
// number, and state[3] counts them. `table` starts as zeros, and has space for `slots` names, a power of two.
KERNEL(scan_names)(Team, const u8* text, i64 begin, i64 end, i64 separator, i64 slots, i64* table, i32* values,
                   i64* counts, i64* state) {
    constexpr i64 AHEAD = 64;  // names whose slots are fetched together
    i64 size = state[0], lines = state[1], names = state[3], line_start = size;
    for (const u8 *at = text + begin, *stop = text + end; at < stop;) {
        Name batch[AHEAD];
        i64 home[AHEAD], count = 0;
        for (; count < AHEAD && at < stop; at++) {
            while (*at == ' ') at++;
            const u8* first = at;
            i64 length = (at = cell_end(at, stop, separator)) - first;
            while (length && first[length - 1] == ' ') length--;
            if (length >> 31) return void(state[2] = TOO_LARGE);
            if (length) {
                Name name{letters(first, length, stop), letters(first + lesser(length, i64(8)), length - 8, stop),
                          first - text, i32(length), 0};
                u64 hash = name.first * 0x9E3779B97F4A7C15ull ^ name.second;
                for (i64 k = 16; k < length; k += 8)
                    hash = (hash ^ hash >> 32) * 0x9E3779B97F4A7C15ull ^ letters(first + k, length - k, stop);
                home[count] = (hash ^ hash >> 29) * 0xBF58476D1CE4E5B9ull >> 32 & (slots - 1);
                __builtin_prefetch((Name*)table + home[count]);
                batch[count++] = name;
            }
            if (*at == '\n') counts[lines++] = size + count - line_start, line_start = size + count;
        }
        if (2 * (names + count) > slots) return void(state[2] = TABLE_FULL);
        for (i64 k = 0; k < count; k++)
            for (i64 slot = home[k];; slot = (slot + 1) & (slots - 1)) {
                Name &held = ((Name*)table)[slot], &name = batch[k];
                if (!held.length) name.number = i32(names++), held = name;
                if (held.first != name.first || held.second != name.second || held.length != name.length) continue;
                if (name.length > 16 && __builtin_memcmp(text + held.at, text + name.at, name.length)) continue;
                values[size++] = held.number;
                break;
            }
    }
    state[0] = size, state[1] = lines, state[3] = names;
}

// Sort in place: few numbers without branching on them, and many by Shell's method.
DEVICE void sort_numbers(i32* x, i64 size) {
    constexpr i64 SHORT = 128;
    if (size <= 8) {
        for (i64 k = 1; k < size; k++)
            for (i64 j = k; j; j--) {
                i32 low = lesser(x[j - 1], x[j]);
                x[j] = greater(x[j - 1], x[j]), x[j - 1] = low;
            }
        return;
    }
    i32 unsorted = 0, sorted[SHORT];
    for (i64 k = 1; k < size; k++) unsorted |= x[k] < x[k - 1];
    if (!unsorted) return;
    if (size <= SHORT) {
        for (i32 k = 0; k < size; k++) {
            i32 rank = 0;
            for (i32 j = 0; j < i32(size); j++) rank += (x[j] < x[k]) | ((x[j] == x[k]) & (j < k));
            sorted[rank] = x[k];
        }
        __builtin_memcpy(x, sorted, size * sizeof(i32));
        return;
    }
    i64 gap = 1;
    while (gap < size / 3) gap = 3 * gap + 1;
    for (; gap; gap /= 3)
        for (i64 k = gap; k < size; k++) {
            i32 own = x[k];
            i64 j = k;
            for (; j >= gap && x[j - gap] > own; j -= gap) x[j] = x[j - gap];
            x[j] = own;
        }
}

// Sort each row in place. `repeats` is set if a row holds a column twice.
KERNEL(sort_rows)(Team team, i64 rows, const i64* start, i32* column, i64* repeats) {
    i32 has_repeat = 0;
    for (i64 i : team.jobs(0, rows)) {
        sort_numbers(column + start[i], start[i + 1] - start[i]);
        for (i64 e = start[i] + 1; e < start[i + 1]; e++) has_repeat |= column[e] == column[e - 1];
    }
    if (has_repeat) team.set_bits(repeats, 1);
}
