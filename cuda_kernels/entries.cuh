// Reading the caller's entries, which come in one of three forms.

// CuPy compiles with -ftz=true, under which a cast would turn a subnormal number into zero.
DEVICE f64 widened(const f32* at) {
    i32 bits = bits_of(*at), size = bits & 0x7FFFFFFF;
    return size == 0 || size >= 0x800000 ? f64(from_bits(bits)) : f64(bits < 0 ? -size : size) * 0x1p-149;
}

// One of these is given: every entry in float64 or in float32, or the number that fills each row.
struct Entries {
    const f64* wide;
    const f32* narrow;
    const f64* constant;
};

// Calls visit(piece, entry) for the pieces of all rows, where entry(e) is the piece's entry at offset e.
template <class Visit>
DEVICE void each_piece_of_rows(Team team, const i64* start, i64 rows, Entries given, Visit visit) {
    each_piece(team, start, 0, rows, [&](Piece piece) {
        auto in_any_form = [&](i64 e) {
            return given.wide     ? given.wide[e]
                   : given.narrow ? widened(given.narrow + e)
                                  : given.constant[piece.segment];
        };
        if (HOISTS_BRANCHES && given.wide) visit(piece, [&](i64 e) { return given.wide[e]; });
        else visit(piece, in_any_form);
    });
}
