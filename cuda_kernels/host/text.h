// Scanning text files. Every range of text must end with a line feed, which stops all inner loops.

using u8 = unsigned char;

constexpr i64 COMMENT_LINE = -1;
// What a scan reports in state[2].
constexpr i64 PADDED = 1, TOO_LARGE = 2, NOT_A_NUMBER = 4, TABLE_FULL = 8;

DEVICE bool is_digit(u8 c) { return u8(c - '0') < 10; }

// Append the whole numbers of text[begin, end) to `values`, and their count on each line to `counts`.
// state[0] and state[1] are the lengths of those two. % and # begin comments. With `commas`, commas and
// semicolons separate numbers too.
KERNEL(scan_integers)(Team, const u8* text, i64 begin, i64 end, i64 commas, i32* values, i64* counts, i64* state) {
    i64 size = state[0], lines = state[1], seen = state[2], line_start = size;
    bool has_comment = false;
    for (const u8* at = text + begin; at < text + end && !(seen & (TOO_LARGE | NOT_A_NUMBER));) {
        if (is_digit(*at)) {
            const u8* first = at;
            u64 value = 0;
            do value = 10 * value + (*at++ - '0');
            while (is_digit(*at));
            if (at - first > 10 || value >= 1u << 31) seen |= TOO_LARGE;
            if (*first == '0' && at - first > 1) seen |= PADDED;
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

// The same for names between separators, without their outer spaces. Each distinct name gets the next
// number, and its span of the text goes into `spans`; state[3] counts them. `table` has `slots`, a power of
// two, and starts as zeros. `spans` has room for half as many names.
KERNEL(scan_names)(Team, const u8* text, i64 begin, i64 end, i64 separator, i64 slots, i32* table, i64* spans,
                   i32* values, i64* counts, i64* state) {
    i64 size = state[0], lines = state[1], names = state[3], line_start = size;
    for (i64 at = begin; at < end; at++) {
        while (text[at] == ' ') at++;
        i64 first = at;
        while (text[at] != separator && text[at] != '\n') at++;
        i64 length = at - first;
        while (length && text[first + length - 1] == ' ') length--;
        if (length) {
            u64 hash = 0;
            for (i64 k = first; k < first + length; k++) hash = (hash ^ text[k]) * 0x9E3779B97F4A7C15ull;
            i64 slot = (hash ^ hash >> 29) * 0xBF58476D1CE4E5B9ull >> 32 & (slots - 1);
            for (; table[slot]; slot = (slot + 1) & (slots - 1)) {
                const i64* span = spans + 2 * i64(table[slot] - 1);
                if (span[1] == length && !__builtin_memcmp(text + span[0], text + first, length)) break;
            }
            if (!table[slot]) {
                if (2 * names == slots) return void(state[2] = TABLE_FULL);
                spans[2 * names] = first, spans[2 * names + 1] = length;
                table[slot] = i32(++names);
            }
            values[size++] = table[slot] - 1;
        }
        if (text[at] == '\n') counts[lines++] = size - line_start, line_start = size;
    }
    state[0] = size, state[1] = lines, state[3] = names;
}

// Sort each row in place: by rank if it is short, which never branches on the data, and else by Shell's method.
KERNEL(sort_rows)(Team team, i64 rows, const i64* start, i32* column) {
    constexpr i64 SHORT = 128;
    for (i64 i : team.jobs(0, rows)) {
        i32* x = column + start[i];
        i64 size = start[i + 1] - start[i], gap = 1;
        i32 unsorted = 0, sorted[SHORT];
        for (i64 k = 1; k < size; k++) unsorted |= x[k] < x[k - 1];
        if (!unsorted) continue;
        if (size <= SHORT) {
            for (i32 k = 0; k < size; k++) {
                i32 rank = 0;
                for (i32 j = 0; j < i32(size); j++) rank += (x[j] < x[k]) | ((x[j] == x[k]) & (j < k));
                sorted[rank] = x[k];
            }
            __builtin_memcpy(x, sorted, size * sizeof(i32));
            continue;
        }
        while (gap < size / 3) gap = 3 * gap + 1;
        for (; gap; gap /= 3)
            for (i64 k = gap; k < size; k++) {
                i32 own = x[k];
                i64 j = k;
                for (; j >= gap && x[j - gap] > own; j -= gap) x[j] = x[j - gap];
                x[j] = own;
            }
    }
}
