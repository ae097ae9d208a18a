// Inner products with the same bits everywhere. Each term is cut to a multiple of a quantum, so that the terms
// add up as integers. Without `other`, the terms are the items of `one`.

DEVICE f64 term_at(const f64* one, const f64* other, i64 k) { return other ? one[k] * other[k] : one[k]; }

// *quantum, which starts at zero, becomes the bits of this share of the largest term, plus a trifle.
KERNEL(find_quantum)(Team team, i64 count, const f64* one, const f64* other, f64 share, i64* quantum) {
    i64 largest = 0;
    for (i64 k : team.items(0, count)) largest = greater(largest, bits_of(term_at(one, other, k)) & 0x7FFFFFFFFFFFFFFF);
    reduce_max(team, quantum, bits_of(from_bits(largest) * share + 0x1p-1022));
}

KERNEL(add_products)(Team team, i64 count, const f64* one, const f64* other, const f64* quantum, i64* total) {
    f64 unit = *quantum;
    i64 sum = 0;
    for (i64 k : team.items(0, count)) sum += whole(term_at(one, other, k) / unit);
    reduce_add(team, total, sum);
}
