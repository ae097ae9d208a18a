// Passes over the caller's matrix, row by row: checking it, measuring it, and summing it under signs.
// Sums are integers, so neither the order of the entries nor the number of teams can change a bit.

constexpr i64 NOT_FINITE = 1, OUT_OF_RANGE = 2, UNSORTED = 4, STORED_ZERO = 8, MIXED = 16;

// found |= what the entries show. largest[i] = max |a_ij|, as bits, which order like the values.
// Column numbers are only compared here, never followed.
KERNEL(scan_rows)(Team team, i64 rows, i64 columns, const i64* start, const i32* column, const f64* wide,
                  const f32* narrow, const f64* constant, i64* largest, i64* found) {
    i64 seen = 0;
    each_piece_of_rows(team, start, rows, {wide, narrow, constant}, [&](Piece piece, auto entry) {
        if (piece.begin == piece.end) return;
        i64 first = start[piece.segment], model = bits_of(entry(first)), most = 0;
        for (i64 e : team.span(piece.begin, piece.end)) {
            i64 bits = bits_of(entry(e)), size = bits & 0x7FFFFFFFFFFFFFFF;
            most = greater(most, size);
            seen |= (size == 0 ? STORED_ZERO : 0) | (bits != model ? MIXED : 0) |
                    (u32(column[e]) >= columns ? OUT_OF_RANGE : 0);
        }
        i32 unsorted = 0;
        for (i64 e : team.span(greater(piece.begin, first + 1), piece.end)) unsorted |= column[e] <= column[e - 1];
        seen |= (unsorted ? UNSORTED : 0) | (most >= 0x7FF0000000000000 ? NOT_FINITE : 0);
        reduce_max(team, largest + piece.segment, most, piece.whole);
    });
    reduce_or(team, found, seen);
}

// A fraction in (-1, 1) as three signed digits in base 2^31. Fewer than 2^31 of them add up exactly.
struct Digits {
    i64 high, middle, low;
};
DEVICE Digits digits_of(f64 x) {
    i32 high = i32(x *= 0x1p31);
    i32 middle = i32(x = (x - high) * 0x1p31);
    return {high, middle, i32((x - middle) * 0x1p31)};
}
DEVICE void grow(Digits& sum, Digits x) {
    sum.high += x.high;
    sum.middle += x.middle;
    sum.low += x.low;
}
DEVICE void reduce_add(Team team, i64* to, i64 rows, Piece piece, Digits sum) {
    reduce_add(team, to + piece.segment, sum.high, piece.whole);
    reduce_add(team, to + rows + piece.segment, sum.middle, piece.whole);
    reduce_add(team, to + 2 * rows + piece.segment, sum.low, piece.whole);
}

// For each row: the digits of sum |x| and of sum x^2, and the union of the bits of all |x| * 2^62,
// where bit 0 also stands for the bits below it. Bit 62 says that the digits lose something.
KERNEL(measure_rows)(Team team, i64 rows, const i64* start, const f64* wide, const f32* narrow, const f64* constant,
                     const f64* unit, i64* lengths, i64* squares, i64* bits) {
    each_piece_of_rows(team, start, rows, {wide, narrow, constant}, [&](Piece piece, auto entry) {
        Scale scale = scale_of(unit[piece.segment]);
        Digits length{}, square{};
        i64 used = 0;
        for (i64 e : team.span(piece.begin, piece.end)) {
            f64 x = magnitude(fraction(entry(e), scale));
            Digits digits = digits_of(x);
            grow(length, digits);
            grow(square, digits_of(x * x));
            f64 fine = x * 0x1p93;  // whole if the digits hold all of x, as any float from 2^52 is
            bool loses = x == 0 || (fine < 0x1p52 && fine != f64(i64(fine)));
            used |= i64(loses) << 62 | digits.high << 31 | digits.middle | (digits.low != 0);
        }
        reduce_add(team, lengths, rows, piece, length);
        reduce_add(team, squares, rows, piece, square);
        reduce_or(team, bits + piece.segment, used, piece.whole);
    });
}

// The digits of sum_j x_ij signs_j or, without `signs`, of sum_j x_ij factor_j, with |x_ij| if `absolute`.
KERNEL(sum_entries)(Team team, i64 rows, const i64* start, const i32* column, const f64* wide, const f32* narrow,
                    const f64* constant, const f64* unit, const i8* signs, const f64* factor, i64 absolute, i64* sums) {
    each_piece_of_rows(team, start, rows, {wide, narrow, constant}, [&](Piece piece, auto entry) {
        Scale scale = scale_of(unit[piece.segment]);
        Digits sum{};
        for (i64 e : team.span(piece.begin, piece.end)) {
            f64 x = fraction(absolute ? magnitude(entry(e)) : entry(e), scale);
            grow(sum, digits_of(x * (signs ? f64(signs[column[e]]) : factor[column[e]])));
        }
        reduce_add(team, sums, rows, piece, sum);
    });
}

// The same for constant rows, in units of the entries' magnitude.
KERNEL(sum_signs)(Team team, i64 rows, const i64* start, const i32* column, const f64* wide, const f32* narrow,
                  const f64* constant, const i8* signs, i64* sums) {
    each_piece_of_rows(team, start, rows, {wide, narrow, constant}, [&](Piece piece, auto entry) {
        i32 sum = 0;
        for (i64 e : team.span(piece.begin, piece.end)) sum += signs[column[e]];
        reduce_add(team, sums + piece.segment, sum && entry(piece.begin) < 0 ? -sum : sum, piece.whole);
    });
}

// The digits of each row's sum in each part, or without a `unit`, the count of its entries there. Each digit has a
// table of rows by parts.
KERNEL(sum_parts)(Team team, i64 rows, const i64* start, const i32* column, const f64* wide, const f32* narrow,
                  const f64* constant, const f64* unit, const i32* label, i64 parts, i64* sums) {
    i64 cells = rows * parts;
    team.scatter(sums, unit ? 3 * cells : cells, [&](auto add) {
        each_piece_of_rows(team, start, rows, {wide, narrow, constant}, [&](Piece piece, auto entry) {
            i64 first_cell = piece.segment * parts;
            if (!unit) {
                for (i64 e : team.span(piece.begin, piece.end)) add(first_cell + label[column[e]], 1);
                return;
            }
            Scale scale = scale_of(unit[piece.segment]);
            FOR_NOT_UNROLLED (i64 e : team.span(piece.begin, piece.end)) {
                Digits digits = digits_of(fraction(entry(e), scale));
                i64 cell = first_cell + label[column[e]];
                add(cell, digits.high), add(cells + cell, digits.middle), add(2 * cells + cell, digits.low);
            }
        });
    });
}
