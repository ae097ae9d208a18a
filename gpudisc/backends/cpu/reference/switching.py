"""Pair switching: switching.cu in NumPy."""

import numpy as np

from ...array_types import Float64s, Int32s


def switch_pairs(gram: Float64s, products: Float64s, labels: Int32s, kinds: Int32s, passes: int) -> Int32s:
    n, product, part = len(labels), products.copy(), labels.copy()
    square, each, idle = gram.diagonal().copy(), np.arange(n), 0
    leaving = square - product[part, each]
    for visit in range(passes * n):
        i, a = visit % n, part[visit % n]
        gain = 2 * gram[i] - (leaving[i] + product[:, i])[part] - leaving - product[a]
        gain[(part == a) | (kinds != kinds[i])] = 0
        partner, idle = gain.argmax(), idle + 1
        if gain[partner] > 0:
            b, change = part[partner], gram[partner] - gram[i]
            part[i], part[partner] = b, a
            product[a] += change
            product[b] -= change
            leaving, idle = square - product[part, each], 0
        if idle == n:
            break
    return part
