// Scalar functions that give the same bits on every processor: only + - * / sqrt, never fused.
// GPUs flush subnormal float32 values to zero; any that arise are too small to reach an integer result.
// gpudisc/backends/cpu/reference/arithmetic.py has the same formulas in the same order.

template <class T> DEVICE T lesser(T a, T b) { return a < b ? a : b; }
template <class T> DEVICE T greater(T a, T b) { return a > b ? a : b; }
template <class T> DEVICE T magnitude(T x) { return greater(x, -x); }
template <class T> DEVICE T clip(T x, T limit) { return lesser(greater(x, -limit), limit); }

// 32 well-mixed bits for each (index, salt).
DEVICE u32 scramble(i64 index, i64 salt) {
    u32 x = (u32(index) ^ u32(salt)) * 0x9E3779B1u;
    x = (x ^ x >> 15) * 0x85EBCA6Bu;
    x = (x ^ x >> 13) * 0xC2B2AE35u;
    return x ^ x >> 16;
}

// exp(x) for |x| <= 128, saturating outside, with relative error below 2^-45.
DEVICE f64 exponential(f64 x) {
    const f64 round = 0x1.8p52;  // adding it leaves the nearest integer in the low bits
    x = clip(x, 128.0);
    f64 shifted = x * 1.4426950408889634 + round;
    f64 r = x - (shifted - round) * 0.6931471805599453;
    f64 p = 1.0 / 39916800;
    p = p * r + 1.0 / 3628800;
    p = p * r + 1.0 / 362880;
    p = p * r + 1.0 / 40320;
    p = p * r + 1.0 / 5040;
    p = p * r + 1.0 / 720;
    p = p * r + 1.0 / 120;
    p = p * r + 1.0 / 24;
    p = p * r + 1.0 / 6;
    p = p * r + 0.5;
    p = p * r + 1.0;
    p = p * r + 1.0;
    return p * from_bits(i64(u64(bits_of(shifted) + 1023) << 52));
}

// The same in float32, for |x| <= 80, with relative error below 2^-17.
DEVICE f32 quick_exponential(f32 x) {
    const f32 round = 0x1.8p23f;
    x = clip(x, 80.0f) * 1.44269504f;
    f32 shifted = x + round, r = x - (shifted - round);
    f32 p = 1.33335581e-3f;
    p = p * r + 9.61812911e-3f;
    p = p * r + 5.55041087e-2f;
    p = p * r + 2.40226507e-1f;
    p = p * r + 6.93147181e-1f;
    p = p * r + 1.0f;
    return p * from_bits(i32(u32(bits_of(shifted) + 127) << 23));
}

// ln x for a positive normal x, within 2^-45 plus the rounding of the result. With x = 2^k m and m near 1,
// ln m = 2 artanh s, where s = (m - 1) / (m + 1).
DEVICE f64 logarithm(f64 x) {
    i64 k = (bits_of(x) - bits_of(0.7071067811865476)) >> 52;
    f64 m = from_bits(bits_of(x) - i64(u64(k) << 52));
    f64 s = (m - 1) / (m + 1), square = s * s;
    f64 p = 2.0 / 15;
    p = p * square + 2.0 / 13;
    p = p * square + 2.0 / 11;
    p = p * square + 2.0 / 9;
    p = p * square + 2.0 / 7;
    p = p * square + 2.0 / 5;
    p = p * square + 2.0 / 3;
    p = p * square + 2.0;
    return real(k) * 0.6931471805599453 + p * s;
}

// The risk of an unsigned entry x, in units of 2^-42: x^2 / (1 + sqrt(1 + 2 x^2 / 3)), which lies
// between log cosh x and x^2 / 2. It is rounded up by more than float32 can lose.
constexpr f64 RISK_UNIT = 0x1p-42;
DEVICE f32 unrounded_risk_of(f32 x) {
    f32 square = x * x;
    return square / (1.0f + root(1.0f + square * (2.0f / 3.0f))) * 0x1.00001p42f;
}
DEVICE i64 risk_of(f32 x) { return i64(unrounded_risk_of(x)) + 1; }

// A row's float64 entries are read as fractions of twice its unit, a power of two, so they lie in
// (-1, 1). Two factors, because the reciprocal of a subnormal unit would overflow.
struct Scale {
    f64 boost, factor;
};
DEVICE Scale scale_of(f64 unit) {
    f64 boost = unit < 0x1p-500 ? 0x1p600 : unit > 0x1p500 ? 0x1p-600 : 1.0;
    return {boost, 0.5 / (unit * boost)};
}
DEVICE f64 fraction(f64 entry, Scale scale) { return entry * scale.boost * scale.factor; }

// The engine's entries are whole numbers in float64. A matrix of ones has no values, and each entry is ONE.
constexpr f64 ONE = 0x1p30;
DEVICE f64 entry_at(const f64* value, i64 e) { return value ? value[e] : ONE; }
DEVICE f64 quantize(f64 entry, Scale scale, f64 grid) { return f64(i64(fraction(entry, scale) * grid)); }
